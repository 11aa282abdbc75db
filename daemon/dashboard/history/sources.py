"""Scans and results alike as rows of numbers. Rows of one layout have the same columns."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray
from sqlite_utils import Database

from ....spectra.errors import InvalidScanError
from ....spectra.ms.centroids import centroid_scan
from ....spectra.scan import Floats
from ...store import scans
from . import figures
from .grids import WHOLE_MASSES, Grid, on_whole_masses

Table = Literal["scans", "results"]
Times = NDArray[np.int64]

# What reading a row may raise if damage has garbled it. Such a row is drawn as missing.
_GARBLED = (
    ValueError,
    TypeError,
    KeyError,
    AttributeError,
    zlib.error,
    InvalidScanError,
    msgspec.DecodeError,
)
# Bounds the memory that one group of rows takes.
_MAX_NUMBERS = 2**21
_PEAK_LISTS = "peaks"
_SELECT = {
    "scans": """SELECT instrument, stream, time_ms, unit, axes, own_axis, encoding, data FROM scans
                WHERE fault IS NULL AND length(data)""",
    "results": "SELECT instrument, stream, time_ms, body FROM results WHERE body IS NOT NULL",
}


class Rows(NamedTuple):
    """Some rows of one vessel and layout. The layout of results is their columns' names, as JSON."""

    instrument: str
    stream: str | None
    layout: str
    times_ms: Times
    values: Floats


def read(db: Database, table: Table, condition: str, parameters: Sequence[object]) -> Iterator[Rows]:
    """Yield the usable rows that meet an SQL condition, in groups of bounded size."""
    groups: defaultdict[tuple[Any, ...], list[tuple[int, Any]]] = defaultdict(list)
    count = 0
    for instrument, stream, time_ms, *stored in db.execute(f"{_SELECT[table]} AND {condition}", parameters):
        try:
            layout, values = _spectrum(db, *stored) if table == "scans" else _result(*stored)
        except _GARBLED:
            continue
        groups[instrument, stream, layout, len(values)].append((time_ms, values))
        count += len(values)
        if count > _MAX_NUMBERS:
            yield from _stacked(db, table, groups.items())
            groups.clear()
            count = 0
    yield from _stacked(db, table, groups.items())


def grid(db: Database, layout: str) -> Grid:
    """Return the grid of a layout of scans. Raises ``InvalidScanError`` if its axes were lost."""
    axis_ids, unit = msgspec.json.decode(layout)
    if axis_ids == _PEAK_LISTS:
        return Grid([WHOLE_MASSES], unit)
    return Grid([scans.load_axis(db, axis_id) for axis_id in axis_ids.split()], unit)


def _spectrum(
    db: Database, unit: str, axis_ids: str, has_own_axis: bool, encoding: str, data: bytes
) -> tuple[tuple[str, ...], NDArray[Any]]:
    values = scans.decode_values(encoding, data)
    if has_own_axis:
        peaks = centroid_scan(scans.load_axis(db, axis_ids).values, values, {})
        return (_PEAK_LISTS, unit), on_whole_masses(peaks)
    return (axis_ids, unit), values


def _result(body: str) -> tuple[tuple[str, ...], list[float]]:
    numbers = figures.numbers(msgspec.json.decode(body))
    return tuple(numbers), list(numbers.values())


def _stacked(
    db: Database, table: Table, groups: Iterable[tuple[tuple[Any, ...], list[tuple[int, Any]]]]
) -> Iterator[Rows]:
    for (instrument, stream, parts, _), rows in groups:
        layout = msgspec.json.encode(parts).decode()
        try:
            times_ms = np.array([time_ms for time_ms, _ in rows], dtype=np.int64)
            values = np.array([values for _, values in rows], dtype=np.float64)
            values[np.isinf(values)] = np.nan
            if table == "scans":
                values = grid(db, layout).rows(values)
        except _GARBLED:
            continue
        yield Rows(instrument, stream, layout, times_ms, values)
