"""Traces over time, thinned by minimum and maximum so that a spike of one scan survives."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np

from ....spectra.errors import InvalidScanError
from ....spectra.scan import Floats
from ...store import results
from . import figures, sources
from .envelopes import Period, Spans, Vessel
from .gaps import after_gaps
from .grids import TOTAL, Grid, parse_position
from .pictures import latest_row

# Judgements that keep the list short enough to choose from. Any other point can be traced by its position.
_MAX_LISTED_CHANNELS = 512
_LISTED_PEAKS = 20
# Figures come and go with models and batches, so the list is made from results across the record.
_SAMPLED_RESULTS = 30


def catalogue(vessel: Vessel) -> dict[str, Any]:
    """List what can be traced."""
    recorded = vessel.recorded()
    if recorded is None:
        return {"series": []}
    listed = []
    if latest := latest_row(vessel, recorded):
        grid, cells = latest
        listed = [_describe(grid, series_id) for series_id in (*_notable(grid, cells), TOTAL)]
    bodies = results.sampled(vessel.db, vessel.instrument, vessel.stream, *recorded, _SAMPLED_RESULTS)
    return {"series": listed + figures.catalogue(map(msgspec.json.decode, reversed(bodies)))}


def _notable(grid: Grid, cells: Floats) -> list[str]:
    """Return the ids of all named channels, or else of the strongest peaks."""
    if grid.axes[0].channels and grid.size <= _MAX_LISTED_CHANNELS:
        return [grid.series_id(cell) for cell in range(grid.size)]
    heights = np.nan_to_num(cells, nan=-np.inf).reshape(grid.shape)
    padded = np.pad(heights, 1, constant_values=-np.inf)
    windows = np.lib.stride_tricks.sliding_window_view(padded, (3,) * heights.ndim)
    is_peak = heights == windows.reshape(*grid.shape, -1).max(axis=-1)
    peaks = np.flatnonzero(is_peak & (heights > heights.min()))
    strongest = peaks[np.argsort(-cells[peaks])[:_LISTED_PEAKS]]
    return [grid.series_id(cell) for cell in sorted(strongest)]


def _describe(grid: Grid | None, series_id: str) -> dict[str, str]:
    name = grid.name(series_id) if grid else series_id.partition(":")[2]
    return {"id": series_id, "name": name, "group": "raw", "unit": grid.unit if grid else ""}


def of(vessel: Vessel, ids: Sequence[str], period: Period, points: int) -> dict[str, Any]:
    """Return each trace in at most ``points`` parts of a period. Raises ``InputError`` for an id of no known form."""
    figure_ids = [series_id for series_id in ids if figures.is_figure(series_id)]
    raw_ids = [series_id for series_id in ids if series_id not in figure_ids]
    raw, is_raw_pending = _raw_traces(vessel, raw_ids, period, points) if raw_ids else ([], False)
    derived, is_pending = _figure_traces(vessel, figure_ids, period, points) if figure_ids else ([], False)
    found = sorted(raw + derived, key=lambda trace: ids.index(trace["id"]))
    return {
        "from": period.from_ms,
        "to": period.to_ms,
        "pending": is_raw_pending or is_pending,
        "traces": found,
    }


def _raw_traces(
    vessel: Vessel, ids: list[str], period: Period, points: int
) -> tuple[list[dict[str, Any]], bool]:
    for series_id in ids:
        if not series_id.startswith("raw:"):
            parse_position(series_id)
    grids: dict[str, Grid] = {}

    def picker(layout: str) -> Callable[[Floats], Floats]:
        try:
            grid = sources.grid(vessel.db, layout)
        except InvalidScanError:
            return _taking([None] * len(ids))
        columns = [grid.column(series_id) for series_id in ids]
        grids.update({series_id: grid for series_id, at in zip(ids, columns, strict=True) if at is not None})
        return _taking(columns)

    spans, is_pending = vessel.spans("scans", period, points, picker)
    found = [
        _describe(grids.get(series_id), series_id) | drawn(_select(spans, [at]), period, points)
        for at, series_id in enumerate(ids)
    ]
    return found, is_pending


def _figure_traces(
    vessel: Vessel, ids: list[str], period: Period, points: int
) -> tuple[list[dict[str, Any]], bool]:
    wanted = [name for series_id in ids for name in figures.columns(series_id)]

    def picker(layout: str) -> Callable[[Floats], Floats]:
        places = {name: at for at, name in enumerate(msgspec.json.decode(layout))}
        return _taking([places.get(name) for name in wanted])

    spans, is_pending = vessel.spans("results", period, points, picker)
    found = []
    for series_id in ids:
        columns = [wanted.index(name) for name in figures.columns(series_id)]
        found.append(figures.describe(series_id) | drawn(_select(spans, columns), period, points))
    return found, is_pending


def _taking(columns: list[int | None]) -> Callable[[Floats], Floats]:
    is_present = np.array([column is not None for column in columns])
    indices = np.array([column or 0 for column in columns])
    return lambda rows: np.where(is_present, rows[:, indices], np.nan)


def _select(spans: Spans | None, columns: list[int]) -> Spans:
    if spans is None:
        no_times = np.empty(0, dtype=np.int64)
        no_values = np.empty((0, len(columns)))
        return Spans(no_times, no_times, no_values, no_values)
    return spans._replace(low=spans.low[:, columns], high=spans.high[:, columns])


def drawn(spans: Spans, period: Period, points: int) -> dict[str, Any]:
    """Thin one trace and mark its gaps. The columns are its value, and perhaps its status and its interval."""
    has_value = ~np.isnan(spans.high[:, 0])
    first_ms, last_ms, low, high = Spans._make(column[has_value] for column in spans)
    is_thinned = len(first_ms) > points or bool((last_ms > first_ms).any())
    step_ms = period.step_ms(points) if is_thinned else 0
    follows_gap = after_gaps(first_ms, last_ms, step_ms)
    if is_thinned:
        parts = (first_ms - period.from_ms) // step_ms
        starts = np.flatnonzero(follows_gap | (np.diff(parts, prepend=-1) > 0))
        first_ms = first_ms[starts]
        last_ms = np.maximum.reduceat(last_ms, starts)
        low = np.fmin.reduceat(low, starts)
        high = np.fmax.reduceat(high, starts)
        follows_gap = follows_gap[starts]
    gaps = np.flatnonzero(follows_gap)
    times_ms = np.insert((first_ms + last_ms) // 2, gaps, (last_ms[gaps - 1] + first_ms[gaps]) // 2)
    ranks = np.nan_to_num(high[:, 1]) if high.shape[1] > 1 else np.zeros(len(high))
    statuses = np.array(figures.STATUSES, dtype=object)[ranks.astype(int)]
    lines = {"min": low[:, 0], "max": high[:, 0]}
    if high.shape[1] > 2:
        lines |= {"low": low[:, 2], "high": high[:, 3]}
    return {
        "thinned": is_thinned,
        "t": times_ms.tolist(),
        "status": np.insert(statuses, gaps, None).tolist(),  # type: ignore[call-overload]
        **{name: np.insert(line, gaps, np.nan).tolist() for name, line in lines.items()},
    }
