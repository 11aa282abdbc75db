"""Hiden's data stream, without I/O."""

import re
from collections.abc import Sequence

import numpy as np

from ...spectra.scan import Floats

NO_MORE_DATA = "*C110*"
TRIPS = {
    "111": "external inhibit",
    "112": "overpressure",
    "113": "filament failure",
    "114": "emission failure",
}

_LONGEST_CYCLE = 2**17
_POINT = re.compile(r"(\d+(?:\.\d*)?):\s*([-+]?\d+(?:\.\d*)?(?:E[-+]?\d+)?)", re.IGNORECASE)


class Cycles:
    """Joins the replies to ``data``, any of which may end within a cycle."""

    def __init__(self, masses: Sequence[int]) -> None:
        self._masses = masses
        self._text = ""

    def feed(self, text: str) -> None:
        self._text += text

    def take(self) -> Floats | None:
        """Return the next whole cycle's values. Raises ``ValueError`` with the reason for a spoiled one."""
        cycle, closed, rest = self._text.partition("]")
        if trip := re.search(r"\*P(\d+)\*", cycle):
            self._text = rest
            raise ValueError(f"the unit reports {TRIPS.get(trip[1], f'trip {trip[1]}')}")
        if not closed:
            if "!" in cycle or len(cycle) > _LONGEST_CYCLE:
                raise EOFError
            return None
        self._text = rest
        cells = re.sub(r"/\d+/|[\[{}]", "", cycle).strip(", ").split(",")
        points = [found for cell in cells if (found := _POINT.fullmatch(cell.strip()))]
        if len(points) != len(cells) or [round(float(point[1]), 1) for point in points] != list(self._masses):
            raise ValueError(
                f"a cycle came garbled, or without the {len(self._masses)} masses that were asked for"
            )
        return np.array([float(point[2]) for point in points])
