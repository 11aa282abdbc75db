"""Curves by batch age, thinned evenly, to lay one batch over the good ones."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec
import numpy as np
from sqlite_utils import Database

from ...spectra.errors import InputError, InvalidScanError
from ...spectra.scan import Floats, Scan
from ..protocol.messages import LabelMessage
from ..store import batches, excerpts, results, scans
from ..store.batches import Batch
from ..store.excerpts import Excerpt
from ..times import parse_ms
from .course import Key, figures_of

MS_PER_HOUR = 3_600_000
POINT_COUNT = 300
# More curves hide each other.
MAX_GOOD_BATCHES = 10
_CHANNEL_COUNT = 4
_TOTAL = "total signal"

Curve = list[tuple[float, float]]
"""Hours since the start, each with a value."""
RawReader = Callable[[Sequence[Scan]], tuple[Sequence[str], Floats]]


class AgeUnit(NamedTuple):
    name: str
    length_ms: int

    @classmethod
    def for_length(cls, length_ms: int) -> "AgeUnit":
        """Choose minutes below two hours, as is done for durations."""
        return cls("min", 60_000) if length_ms < 2 * MS_PER_HOUR else cls("h", MS_PER_HOUR)


def good_batches(db: Database, instrument: str, batch: Batch) -> list[Batch]:
    """Return the latest other good batches of the same process, on any stream."""
    return [
        other
        for other in batches.all_of(db, instrument)
        if other.good and other.stop_ms is not None and other.process == batch.process and other != batch
    ][-MAX_GOOD_BATCHES:]


def figure_curves(db: Database, excerpt: Excerpt) -> dict[Key, Curve]:
    """Return the published figures. One that is not to be trusted is NaN."""
    curves = defaultdict(list)
    period = (excerpt.from_ms, excerpt.to_ms)
    for body in results.sampled(db, excerpt.instrument, excerpt.stream, *period, POINT_COUNT):
        with suppress(msgspec.DecodeError):
            message = msgspec.json.decode(body or "", type=LabelMessage)
            age_h = (parse_ms(message.time) - excerpt.from_ms) / MS_PER_HOUR
            for key, value, is_trusted in figures_of(message):
                curves[key].append((age_h, value if is_trusted else np.nan))
    return dict(curves)


class Signals:
    """A batch's raw channels, which need no model. Scans that are no row of channels give their sum."""

    def __init__(self, db: Database, excerpt: Excerpt, read: RawReader) -> None:
        self.unit = ""
        self._is_by_mass = False
        self._rows: list[tuple[float, dict[str, int], Floats]] = []
        columns: dict[tuple[str, ...], dict[str, int]] = {}
        for listed in excerpts.spread_scans(db, excerpt, POINT_COUNT):
            with suppress(InvalidScanError):
                (scan,) = scans.StoredScans(db, [listed.id])
                channels, values = _channels_or_total(scan, read)
                if channels not in columns:
                    columns[channels] = {name: column for column, name in enumerate(channels)}
                age_h = (listed.time_ms - excerpt.from_ms) / MS_PER_HOUR
                self._rows.append((age_h, columns[channels], values))
                self.unit = scan.unit
                self._is_by_mass = scan.technique in ("ms", "ptr-tof")

    def title(self, channel: str) -> str:
        is_mass = self._is_by_mass and re.fullmatch(r"[\d.]+", channel)
        name = f"m/z {channel}" if is_mass else f"Channel {channel}"
        return f"{name} ({self.unit})" if self.unit else name

    def curve(self, channel: str) -> Curve:
        return [
            (age_h, float(values[columns[channel]]))
            for age_h, columns, values in self._rows
            if channel in columns
        ]

    def liveliest(self) -> list[str]:
        """Return the channels that vary most over the batch, beside how they vary from one point to the next."""
        if not self._rows:
            return []
        _, last_columns, _ = self._rows[-1]
        table = np.array([values for _, columns, values in self._rows if columns is last_columns], float)
        table = np.nan_to_num(table, posinf=0, neginf=0)
        noise = np.sqrt(np.square(np.diff(table, axis=0)).sum(axis=0))
        liveliness = np.divide(table.std(axis=0), noise, out=np.zeros_like(noise), where=noise > 0)
        names = list(last_columns)
        return [names[column] for column in sorted(np.argsort(-liveliness, kind="stable")[:_CHANNEL_COUNT])]


def _channels_or_total(scan: Scan, read: RawReader) -> tuple[tuple[str, ...], Floats]:
    try:
        channels, values = read([scan])
    except InvalidScanError:
        raise
    except InputError:
        return (_TOTAL,), np.array([np.nansum(scan.values, dtype=float)])
    return tuple(channels), values
