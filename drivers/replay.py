"""A file played as if it were an instrument."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path

from ..spectra.errors import InputError
from ..spectra.ms.centroids import summed
from ..spectra.recipe import Window
from ..spectra.scan import Axis, Scan, Technique
from ..spectra.stored import Settings
from .base import Context, Driver, NoMoreScans
from .files import read_samples, read_scans

# ``read`` must return within a few seconds, however low the rate.
_MAX_WAIT_S = 1.0
# Scans are labelled by their times, so those of a short file get one each, however fast it is played.
_MIN_SPACING = timedelta(milliseconds=1)
# How far that spacing may push a scan's time past the clock. A judgement.
_MAX_AHEAD = timedelta(seconds=0.5)


class ReplaySettings(Settings, frozen=True, kw_only=True):
    """The keys of a ``replay`` instrument.

    Attributes:
        path: Any readable file, or a manifest.
        rate: Scans a second; 0 plays them as fast as they are taken.
        sum_s: A retention window, in seconds, over which each run is summed into one scan.
    """

    path: Path
    rate: float = 1.0
    sum_s: Window | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.rate < math.inf:
            raise ValueError(f"rate is {self.rate}. Give scans a second, or 0 for as fast as they are taken.")


class Replay(Driver[ReplaySettings]):
    """Plays a file once. Closing and opening again keeps the place."""

    settings_type = ReplaySettings
    can_wait = True

    def __init__(self, settings: ReplaySettings, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._scans: Iterator[Scan] = iter(())
        self._next: Scan | None = None
        self._played = 0
        self._due_s = 0.0
        self._last_time = datetime.fromtimestamp(0, UTC)

    def technique(self) -> Technique | None:
        return next((scan.technique for scan in self._read_from(0) if not scan.fault), None)

    def axis(self) -> Axis | None:
        first = next(self._read_from(0), None)
        return first.axes[0] if first and len(first.axes) == 1 else None

    def probe(self) -> str:
        return f"{self.settings.path.name}: {sum(1 for _ in self._read_from(0))} scans"

    def open(self) -> None:
        self._scans = self._read_from(self._played)
        self._next = next(self._scans, None)
        self._due_s = self.context.clock.monotonic()

    def read(self) -> Scan | None:
        self._next = self._next or next(self._scans, None)
        if self._next is None:
            raise NoMoreScans
        if self.settings.rate:
            if not self._wait_until_due():
                return None
            self._due_s += 1 / self.settings.rate
        scan = self._next
        self._next = None
        self._played += 1
        now = self.context.clock.now()
        self._last_time = max(now, min(self._last_time + _MIN_SPACING, now + _MAX_AHEAD))
        return replace(scan, time=self._last_time)

    def has_more(self) -> bool:
        return self.context.clock.monotonic() >= self._due_s

    def close(self) -> None:
        self._scans = iter(())
        self._next = None

    def _wait_until_due(self) -> bool:
        """Wait for a limited time, and tell whether the next scan is then due."""
        wait_s = self._due_s - self.context.clock.monotonic()
        if wait_s <= 0:
            return True
        is_stopping = self.context.stop.wait(min(wait_s, _MAX_WAIT_S))
        return not is_stopping and wait_s <= _MAX_WAIT_S

    def _read_from(self, start: int) -> Iterator[Scan]:
        try:
            path = self.settings.path
            window = self.settings.sum_s
            scans = (summed(run.scans, window) for run in read_samples(path)) if window else read_scans(path)
            yield from islice(scans, start, None)
        except InputError as error:
            raise InputError(f"path: {error}") from None
