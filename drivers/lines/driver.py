"""The ``serial-lines`` driver."""

import re
from contextlib import closing
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from ...spectra.scan import Axis, Floats, Scan, Technique
from ..base import Context, Driver, InstrumentError
from ..common.drift_tube import DriftTubeSettings, Positive
from ..transport import Link

# A double in full takes 24 characters. A line that needs more than this for each value has lost its end.
_MAX_BYTES_PER_VALUE = 40
# Two or more points per mass trace the peaks, and are reduced to unit masses by the chain.
_MAX_PROFILE_STEP_MZ = 0.5
_READ_CHUNK_BYTES = 2**16


class LinesSettings(DriftTubeSettings, frozen=True):
    """``first`` and ``last`` are the m/z, or the drift times in ms, of the ends of a line."""

    port: str
    technique: Literal["ms", "ims"]
    first: float
    last: float
    points: Annotated[int, Meta(ge=2, le=1_000_000)]
    baud: Annotated[int, Meta(ge=50)] = 115_200
    unit: str = ""
    silence_s: Positive = 60.0

    def __post_init__(self) -> None:
        if not -np.inf < self.first < self.last < np.inf:
            raise ValueError(f"first ({self.first:g}) must be below last ({self.last:g})")

    def axis(self) -> Axis:
        """Return evenly spaced drift times, a profile m/z axis, or a channel for each mass."""
        positions = np.linspace(self.first, self.last, self.points)
        if self.technique == "ims":
            return Axis("drift", "ms", positions)
        if positions[1] - positions[0] <= _MAX_PROFILE_STEP_MZ:
            return Axis("mz", "Th", positions)
        return Axis.of_channels(positions.round(4))


def parse_line(line: bytes, points: int) -> Floats:
    """Read numbers separated by commas, semicolons, tabs or blanks.

    In a line with semicolons or tabs, a comma is the decimal mark.

    Raises:
        ValueError: The line does not hold exactly ``points`` numbers.
    """
    line = line.strip(b",; \t")
    if b";" in line or b"\t" in line:
        line = line.replace(b",", b".")
    cells = re.split(rb" *[,;\t] *| +", line)
    if len(cells) != points:
        raise ValueError(f"the line holds {len(cells)} values, not {points}")
    try:
        return np.array(cells, dtype=np.float64)
    except ValueError:
        raise ValueError("the line holds something that is not a number") from None


class SerialLines(Driver[LinesSettings]):
    """Only listens. Empty lines, and those that start with ``#``, are skipped."""

    settings_type = LinesSettings

    def __init__(self, settings: LinesSettings, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._axis = settings.axis()
        self._link: Link | None = None
        self._lines: list[bytes] = []
        self._partial_line = b""
        self._joined_midway = False
        self._last_data_at = 0.0

    def technique(self) -> Technique:
        return self.settings.technique

    def axis(self) -> Axis:
        return self._axis

    def probe(self) -> str:
        with closing(self._connect()) as link:
            return f"{link.name} opens"

    def open(self) -> None:
        self._link = self._connect()
        self._lines = []
        self._partial_line = b""
        self._last_data_at = self.context.clock.monotonic()
        # What is already under way has lost its start, perhaps within the first number.
        self._joined_midway = True

    def read(self) -> Scan | None:
        if not self._lines:
            self._receive()
        if not self._lines:
            return None
        settings = self.settings
        now = self.context.clock.now()
        try:
            values = parse_line(self._lines.pop(0), settings.points)
        except ValueError as error:
            return Scan.damaged(settings.technique, str(error), now)
        return Scan(
            values, (self._axis,), settings.technique, settings.unit, now, conditions=settings.conditions()
        )

    def has_more(self) -> bool:
        return bool(self._lines)

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._link = None

    def _connect(self) -> Link:
        return Link(self.settings.port, self.context.clock, baud=self.settings.baud)

    def _receive(self) -> None:
        assert self._link
        now = self.context.clock.monotonic()
        received = self._link.poll(_READ_CHUNK_BYTES)
        if not received:
            if not self._partial_line:
                # After a pause, the next byte starts a line.
                self._joined_midway = False
            if now - self._last_data_at > self.settings.silence_s:
                raise InstrumentError(f"{self._link.name} has sent nothing for {self.settings.silence_s:g} s")
            return
        self._last_data_at = now
        *lines, self._partial_line = re.split(rb"[\r\n]", self._partial_line + received)
        if lines and self._joined_midway:
            del lines[0]
            self._joined_midway = False
        if len(self._partial_line) > _MAX_BYTES_PER_VALUE * self.settings.points:
            raise InstrumentError(f"{self._link.name} sends no line ends. Check baud and points")
        self._lines = [line for line in lines if line.strip() and not line.lstrip().startswith(b"#")]
