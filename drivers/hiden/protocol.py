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

# Several times the text of 999 masses, so a longer cycle has lost its end.
_MAX_CYCLE_CHARACTERS = 2**17
_TRIP = re.compile(r"\*P(\d+)\*")
# The elapsed time, and the brackets that open a cycle and enclose a sweep.
_FRAMING = re.compile(r"/\d+/|[\[{}]")
_POINT = re.compile(r"(\d+(?:\.\d*)?):\s*([-+]?\d+(?:\.\d*)?(?:E[-+]?\d+)?)", re.IGNORECASE)


class Cycles:
    """Joins the replies to ``data``, any of which may end within a cycle."""

    def __init__(self, masses: Sequence[int]) -> None:
        self._masses = masses
        self._text = ""

    def feed(self, text: str) -> None:
        """Append a reply."""
        self._text += text

    def take(self) -> Floats | None:
        """Return the values of the next cycle, or ``None`` if it is not complete yet.

        Raises:
            ValueError: The cycle is garbled, or reports a trip.
            EOFError: The run has ended, or the cycle never does.
        """
        cycle, closed, rest = self._text.partition("]")
        trip = _TRIP.search(cycle)
        if trip:
            self._text = rest
            cause = TRIPS.get(trip[1], f"trip {trip[1]}")
            raise ValueError(f"the unit reports {cause}")
        if not closed:
            if "!" in cycle or len(cycle) > _MAX_CYCLE_CHARACTERS:
                raise EOFError
            return None
        self._text = rest
        return self._parse(cycle)

    def _parse(self, cycle: str) -> Floats:
        cells = _FRAMING.sub("", cycle).strip(", ").split(",")
        matches = [_POINT.fullmatch(cell.strip()) for cell in cells]
        points = [match for match in matches if match]
        masses = [round(float(point[1]), 1) for point in points]
        if len(points) != len(cells) or masses != list(self._masses):
            raise ValueError(
                f"a cycle came garbled, or without the {len(self._masses)} masses that were asked for"
            )
        return np.array([float(point[2]) for point in points])
