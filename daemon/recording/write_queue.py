"""The one queue between the instruments' threads and the writer."""

import threading
from collections import Counter, deque
from collections.abc import Sequence

from .records import Item

LIVE_QUOTA_BYTES = 32 * 2**20
"""How far a live instrument may run ahead of the disk: hours of quadrupole scans."""

WAITING_QUOTA_BYTES = 2**19
"""A source that can wait gains nothing from a long queue, and would delay the others with it."""

# Bounds one commit, and so how long its first result waits to be published. A judgement.
_MAX_OFFERS_PER_TAKE = 1000


class WriteQueue:
    """Each sender has a quota of its own, in bytes, so that none can crowd out another."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._items: deque[tuple[Sequence[Item], str, int]] = deque()
        self._queued_bytes: Counter[str] = Counter()
        self._closed = False

    def offer(
        self, items: Sequence[Item], sender: str, size_bytes: int, quota_bytes: int, wait_s: float = 0
    ) -> bool:
        """Queue items, to be taken together, if the sender has, or within the wait gets, some of its quota left."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._queued_bytes[sender] < quota_bytes, wait_s):
                return False
            self._items.append((items, sender, size_bytes))
            self._queued_bytes[sender] += size_bytes
            self._changed.notify_all()
            return True

    def take(self) -> list[Item]:
        """Wait for items, and return them in order. An empty list means closed and drained."""
        with self._changed:
            self._changed.wait_for(lambda: self._items or self._closed)
            taken = [self._items.popleft() for _ in range(min(len(self._items), _MAX_OFFERS_PER_TAKE))]
            for _, sender, size_bytes in taken:
                self._queued_bytes[sender] -= size_bytes
            self._changed.notify_all()
        return [item for items, _, _ in taken for item in items]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
