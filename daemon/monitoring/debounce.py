"""Debouncing the labels of single scans into a steady state."""

import math
from collections import deque
from fractions import Fraction

# With the default of five scans, one odd scan neither changes the state nor holds up a change for long.
_MAJORITY = Fraction(4, 5)


class SteadyState:
    """The state changes to a label only when that fills four fifths of the last ``scans`` scans."""

    def __init__(self, scans: int) -> None:
        self.state: str | None = None
        self.is_steady = False
        """Whether the state still fills that much. If the labels disagree, it is only the last that did."""
        self._recent: deque[str] = deque(maxlen=scans)
        self._min_count = math.ceil(_MAJORITY * scans)

    def update(self, label: str) -> None:
        self._recent.append(label)
        if self._recent.count(label) >= self._min_count:
            self.state = label
        self.is_steady = self.state is not None and self._recent.count(self.state) >= self._min_count
