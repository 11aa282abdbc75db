"""Views of whole spectra that need no model: one scan, a heat map, and principal components."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from ....spectra.errors import InvalidScanError
from ....spectra.scan import Floats, Indices
from ...publishing.downsampling import thinned
from ...store import batches, labels, scans
from ...times import format_ms
from . import sources
from .envelopes import Period, Vessel
from .gaps import after_gaps
from .grids import Grid

# Judgements: the rows that a chart's height can show, and the dots that can be told apart in a plot.
_MAX_HEAT_MAP_ROWS = 256
_MAX_SCORES = 400
_MIN_SCORES = 3
# Decoding this much takes a few tenths of a second, so large scans give fewer dots.
_MAX_SCORED_BYTES = 2**25
_FOR_EVER_MS = 2**62
_USABLE = "instrument = :name AND stream IS :stream AND fault IS NULL AND length(data)"


def _scan_at_end(vessel: Vessel, period: Period, order: str) -> tuple[int, int] | None:
    """Return the time and id of a period's first usable scan in the order ``ASC`` or ``DESC``."""
    query = f"""SELECT time_ms, id FROM scans WHERE {_USABLE} AND time_ms BETWEEN :a AND :b
                ORDER BY time_ms {order} LIMIT 1"""
    period = vessel.narrowed(period)
    parameters = {"name": vessel.instrument, "stream": vessel.stream, "a": period.from_ms, "b": period.to_ms}
    found = vessel.db.execute(query, parameters).fetchall()
    return found[0] if found else None


def latest_row(vessel: Vessel, period: Period) -> tuple[Grid, Floats] | None:
    """Return the grid and the cells of a period's last usable scan."""
    if last := _scan_at_end(vessel, period, "DESC"):
        for rows in sources.read(vessel.db, "scans", "id = ?", last[1:]):
            return sources.grid(vessel.db, rows.layout), rows.values[0, :-1]
    return None


def spectrum(vessel: Vessel, at_ms: int | None) -> dict[str, Any]:
    """Return the scan nearest to a time, or the latest."""
    at_ms = _FOR_EVER_MS if at_ms is None else at_ms
    before = _scan_at_end(vessel, Period(-_FOR_EVER_MS, at_ms), "DESC")
    after = _scan_at_end(vessel, Period(at_ms, _FOR_EVER_MS), "ASC")
    nearest = min(filter(None, (before, after)), key=lambda found: abs(found[0] - at_ms), default=None)
    if nearest is None:
        return {"spectrum": None}
    scan = scans.load_scan(vessel.db, nearest[1])
    axes, values = thinned(scan)
    described = [
        msgspec.to_builtins(axis) | {"channels": whole.channels if len(whole) == len(axis.values) else None}
        for axis, whole in zip(axes, scan.axes, strict=True)
    ]
    place = {"time": format_ms(nearest[0]), "instrument": vessel.instrument, "stream": vessel.stream}
    return {
        "spectrum": place
        | {"technique": scan.technique, "unit": scan.unit, "axes": described, "values": values}
    }


def heat_map(vessel: Vessel, period: Period, columns: int) -> dict[str, Any]:
    """Return the maximum in each part of a period, at each position on the last axis of the period's last scan."""
    step_ms = period.step_ms(columns)
    frame = {"from": period.from_ms, "to": period.to_ms, "step": step_ms}
    latest = latest_row(vessel, period)
    if latest is None:
        axis: dict[str, Any] = {"name": "", "unit": "", "values": [], "channels": None}
        return frame | {"pending": False, "t": [], "axis": axis, "ids": [], "unit": "", "values": []}
    grid, cells = latest
    shown = _strongest_of_each_row(grid, cells)
    shown_axis = grid.axes[-1]
    on_axis = shown % len(shown_axis)

    def picker(layout: str) -> Callable[[Floats], Floats]:
        try:
            return _projection(sources.grid(vessel.db, layout), grid, len(shown))
        except InvalidScanError:
            return lambda rows: np.full((len(rows), len(shown)), np.nan)

    spans, is_pending = vessel.spans("scans", period, columns, picker)
    starts_ms = np.arange(period.from_ms, period.to_ms + 1, step_ms)
    image = np.full((len(starts_ms), len(shown)), np.nan)
    if spans:
        first = (spans.first_ms - period.from_ms) // step_ms
        np.fmax.at(image, first, spans.high)
        # Where columns are narrower than the time between scans, a scan stands until the next.
        ends_ms = np.append(spans.first_ms[1:], spans.last_ms[-1])
        ends_ms = np.where(np.roll(after_gaps(spans.first_ms, spans.last_ms), -1), spans.last_ms, ends_ms)
        for column in np.setdiff1d(np.arange(len(starts_ms)), first):
            before = int(np.searchsorted(first, column)) - 1
            if before >= 0 and ends_ms[before] >= starts_ms[column]:
                image[column] = spans.high[before]
    channels = [shown_axis.channels[at] for at in on_axis] if shown_axis.channels else None
    positions = shown_axis.values[on_axis].tolist()
    return frame | {
        "pending": is_pending,
        "t": starts_ms.tolist(),
        "axis": {"name": shown_axis.name, "unit": shown_axis.unit, "values": positions, "channels": channels},
        "ids": [grid.series_id(cell) for cell in shown],
        "unit": grid.unit,
        "values": [None if np.isnan(column).all() else column.tolist() for column in image],
    }


def _row_of_each_cell(grid: Grid, row_count: int) -> Indices:
    length = grid.shape[-1]
    return np.arange(grid.size) % length * row_count // length


def _strongest_of_each_row(grid: Grid, cells: Floats) -> Indices:
    """A row of the map may join several cells, and is named after its strongest."""
    row_count = min(grid.shape[-1], _MAX_HEAT_MAP_ROWS)
    rows = _row_of_each_cell(grid, row_count)
    order = np.lexsort((-cells, rows))
    return order[np.searchsorted(rows[order], np.arange(row_count))]


def _projection(grid: Grid, onto: Grid, row_count: int) -> Callable[[Floats], Floats]:
    """Return what puts the cells of one grid in the rows of another's map. Those that it lacks are left out."""
    axis = grid.axes[-1]
    target = onto.axes[-1]
    if axis.channels and target.channels:
        places = {name: at for at, name in enumerate(target.channels)}
        nearest = np.array([places.get(name, -1) for name in axis.channels])
    elif axis.name == target.name and grid.unit == onto.unit:
        order = np.argsort(target.values)
        ranks = np.interp(axis.values, target.values[order], np.arange(len(target)), left=-1, right=-1)
        nearest = np.where(ranks < 0, -1, order[ranks.round().astype(int)])
    else:
        nearest = np.full(len(axis), -1)
    nearest = np.tile(nearest, grid.size // len(axis))
    cells = np.flatnonzero(nearest >= 0)
    cells = cells[np.argsort(nearest[cells], kind="stable")]
    rows, starts = np.unique(_row_of_each_cell(onto, row_count)[nearest[cells]], return_index=True)

    def project(values: Floats) -> Floats:
        projected = np.full((len(values), row_count), np.nan)
        if len(cells):
            projected[:, rows] = np.fmax.reduceat(values[:, cells], starts, axis=1)
        return projected

    return project


def scores(vessel: Vessel, period: Period) -> dict[str, Any]:
    """Return the first two principal components of scans spread over a period, in its commonest layout.

    Each scan is divided by its sum, so that pressure and gain drop out. A square root then keeps the
    carrier gas from drowning the traces.
    """
    groups = list(
        sources.read(
            vessel.db, "scans", "id IN (SELECT value FROM json_each(?))", [_spread_ids(vessel, period)]
        )
    )
    counts = Counter(rows.layout for rows in groups for _ in rows.times_ms)
    if not counts or max(counts.values()) < _MIN_SCORES:
        return {"explained": [0.0, 0.0], "points": []}
    alike = [rows for rows in groups if rows.layout == counts.most_common(1)[0][0]]
    times_ms = np.concatenate([rows.times_ms for rows in alike]).tolist()
    components, explained = _principal_components(np.concatenate([rows.values[:, :-1] for rows in alike]))
    labelled = [
        each for each in labels.intervals(vessel.db, vessel.instrument) if each.stream == vessel.stream
    ]
    all_batches = batches.all_of(vessel.db, vessel.instrument)
    points = []
    for time_ms, (x, y) in sorted(zip(times_ms, components.tolist(), strict=True)):
        interval = labels.holding(labelled, time_ms)
        batch = next((batch.name for batch in all_batches if batch.holds(vessel.stream, time_ms)), None)
        points.append(
            {"time": time_ms, "x": x, "y": y, "label": interval.label if interval else None, "batch": batch}
        )
    return {"explained": explained.tolist(), "points": points}


def _spread_ids(vessel: Vessel, period: Period) -> str:
    """Return, as JSON, the id of the first usable scan in each of many equal parts of a period."""
    first = _scan_at_end(vessel, period, "ASC")
    last = _scan_at_end(vessel, period, "DESC")
    if first is None or last is None:
        return "[]"
    (size_bytes,) = vessel.db.execute("SELECT length(data) FROM scans WHERE id = ?", last[1:]).fetchone()
    count = min(_MAX_SCORES, max(_MIN_SCORES, _MAX_SCORED_BYTES // size_bytes))
    step_ms = Period(first[0], last[0]).step_ms(count)
    parts = (Period(at, min(at + step_ms - 1, last[0])) for at in range(first[0], last[0] + 1, step_ms))
    found = filter(None, (_scan_at_end(vessel, part, "ASC") for part in parts))
    return msgspec.json.encode([scan_id for _, scan_id in found]).decode()


def _principal_components(spectra: Floats) -> tuple[Floats, Floats]:
    """Return two scores for each spectrum, and the fraction of the variance that each component explains."""
    spectra = np.nan_to_num(spectra)
    # A single channel would be divided by itself.
    sums = np.abs(spectra).sum(axis=1, keepdims=True) if spectra.shape[1] > 1 else np.ones(1)
    roots = np.sign(spectra) * np.sqrt(np.abs(spectra) / np.where(sums > 0, sums, 1))
    centred = roots - roots.mean(axis=0)
    variances, vectors = np.linalg.eigh(centred @ centred.T)
    leading = variances[:-3:-1].clip(min=0)
    components = vectors[:, :-3:-1] * np.sqrt(leading)
    # A component's sign is arbitrary. Its largest loading is made positive, so that a live plot does not flip.
    loadings = centred.T @ components
    signs = np.sign(loadings[np.abs(loadings).argmax(axis=0), [0, 1]])
    return components * signs, leading / (variances.clip(min=0).sum() or 1)
