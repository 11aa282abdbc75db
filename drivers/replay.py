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
from ..spectra.scan import Axis, Scan
from ..spectra.stored import Settings
from .base import Context, Driver, NoMoreScans
from .files import read_samples, read_scans

_LONGEST_WAIT_S = 1.0
# Scans are labelled by their times, so those of a short file get one each, however fast it is played.
_TICK = timedelta(milliseconds=1)
_MAX_AHEAD = timedelta(seconds=0.5)


class ReplaySettings(Settings, frozen=True, kw_only=True):
    """``rate`` is in scans a second; 0 plays them as fast as they are taken."""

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
        self._stamp = datetime.fromtimestamp(0, UTC)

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
            wait_s = self._due_s - self.context.clock.monotonic()
            if wait_s > 0 and (
                self.context.stop.wait(min(wait_s, _LONGEST_WAIT_S)) or wait_s > _LONGEST_WAIT_S
            ):
                return None
            self._due_s += 1 / self.settings.rate
        scan, self._next = self._next, None
        self._played += 1
        now = self.context.clock.now()
        self._stamp = max(now, min(self._stamp + _TICK, now + _MAX_AHEAD))
        return replace(scan, time=self._stamp)

    def has_more(self) -> bool:
        return self.context.clock.monotonic() >= self._due_s

    def close(self) -> None:
        self._scans, self._next = iter(()), None

    def _read_from(self, start: int) -> Iterator[Scan]:
        try:
            path, window = self.settings.path, self.settings.sum_s
            scans = (summed(run.scans, window) for run in read_samples(path)) if window else read_scans(path)
            yield from islice(scans, start, None)
        except InputError as error:
            raise InputError(f"path: {error}") from None
