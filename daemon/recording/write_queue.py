"""The one queue between the instruments' threads and the writer."""

import threading
from collections import Counter, deque
from collections.abc import Sequence

from .records import Item

LIVE_QUOTA_BYTES = 32 * 2**20
"""How far a live instrument may run ahead of the disk: hours of quadrupole scans."""

WAITING_QUOTA_BYTES = 2**19
"""A source that can wait gains nothing from a long queue, and would delay the others with it."""

_MAX_AT_ONCE = 1000


class WriteQueue:
    """Each sender has a share of its own, in bytes, so that none can crowd out another."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._items: deque[tuple[Sequence[Item], str, int]] = deque()
        self._held: Counter[str] = Counter()
        self._closed = False

    def offer(
        self, items: Sequence[Item], sender: str, size_bytes: int, share_bytes: int, wait_s: float = 0
    ) -> bool:
        """Queue items, to be taken together, if the sender has, or within the wait gets, some of its share left."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._held[sender] < share_bytes, wait_s):
                return False
            self._items.append((items, sender, size_bytes))
            self._held[sender] += size_bytes
            self._changed.notify_all()
            return True

    def take(self) -> list[Item]:
        """Wait for items, and give them in order. An empty list means closed and drained."""
        with self._changed:
            self._changed.wait_for(lambda: self._items or self._closed)
            taken = [self._items.popleft() for _ in range(min(len(self._items), _MAX_AT_ONCE))]
            for _, sender, size_bytes in taken:
                self._held[sender] -= size_bytes
            self._changed.notify_all()
        return [item for items, _, _ in taken for item in items]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
