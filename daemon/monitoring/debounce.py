"""Turning what single scans say into what holds."""

from collections import deque


class SteadyState:
    """The state changes to a label only when that fills four fifths of the last few scans."""

    def __init__(self, scans: int) -> None:
        self.state: str | None = None
        self._recent: deque[str] = deque(maxlen=scans)
        self._needed = -(-4 * scans // 5)

    def update(self, label: str) -> None:
        self._recent.append(label)
        if self._recent.count(label) >= self._needed:
            self.state = label
