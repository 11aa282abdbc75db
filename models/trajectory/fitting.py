"""Fitting a reference to good batches, and finding those among them that are odd."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...spectra.batch_record import BatchRecord
from ...spectra.errors import InputError
from ...spectra.scan import Floats
from .alignment import align, centre_and_spread, profiles, resolution_of
from .follower import Reference
from .limits import Limits, Trial, fit_charts, leave_out, shortfall_ratios
from .ticks import Ticking, Ticks

# With one left out to set the limits, two remain to give a spread.
MIN_BATCHES = 3

# Fewer ticks describe no trajectory. A judgement.
_MIN_TICKS = 5
# A good batch this far past the limits would teach the fit its fault, and is left out of it. But no more than
# this fraction of them are: beyond that, such batches are part of the process. Both are judgements.
_EXCLUDED_FROM = 2.0
_MAX_EXCLUDED_FRACTION = 0.25
# With fewer batches, each is judged by three others or two, whose spread is often narrow by chance.
_MIN_JUDGING_BATCHES = 5
# The upper end of a 90 % interval.
_RANGE_QUANTILE = 0.95
# The usual width of a control chart's band.
_BAND_SDS = 3.0


class Fit(NamedTuple):
    """A reference, and for each batch its largest deviation while it was left out."""

    reference: Reference
    deviations: dict[str, float]
    excluded: tuple[str, ...] = ()


def fit_reference(batches: Sequence[BatchRecord], is_normalised: bool) -> Fit:
    """Fit to good batches, and again without those that lie far from the others."""
    batches = _with_shared_channels(batches)
    first = _fit(batches, is_normalised)
    worst_first = sorted(first.deviations, key=first.deviations.__getitem__, reverse=True)
    may_go = worst_first[: int(_MAX_EXCLUDED_FRACTION * len(batches))]
    excluded = tuple(name for name in may_go if first.deviations[name] >= _EXCLUDED_FROM)
    if not excluded:
        return first
    second = _fit(_with_shared_channels([b for b in batches if b.name not in excluded]), is_normalised)
    if second.reference.channels != first.reference.channels:
        return first
    if len(second.deviations) < _MIN_JUDGING_BATCHES:
        return Fit(second.reference, first.deviations, excluded)
    return Fit(second.reference, first.deviations | second.deviations, excluded)


def odd_batches(deviations: Mapping[str, float]) -> list[str]:
    """Return the batches that are past the limits, or far past them if there are too few to judge each other."""
    odd_from = 1 if len(deviations) >= _MIN_JUDGING_BATCHES else _EXCLUDED_FROM
    return [name for name, deviation in deviations.items() if deviation >= odd_from]


def fit_bands(
    reference: Reference, batches: Sequence[BatchRecord], figures: Sequence[Mapping[str, Floats]]
) -> dict[str, Floats]:
    """Return the lower and upper edge, by stage, of other figures that were recorded with the batches' rows."""
    names = list(figures[0])
    if not names:
        return {}
    paths = []
    for batch in batches:
        ticks = reference.ticking.ticks(with_channels(batch, reference.channels))
        path = reference.stages.warp(ticks.hours, ticks.values)
        paths.append(np.interp(batch.hours, ticks.hours, path).round().astype(np.intp))
    values = [np.column_stack([of_batch[name] for name in names]) for of_batch in figures]
    by_stage = profiles(values, paths, reference.stages.last + 1)
    centre, spread = centre_and_spread(by_stage, np.zeros(len(names)))
    edges = np.array([centre - _BAND_SDS * spread, centre + _BAND_SDS * spread])
    return {name: edges[:, :, at] for at, name in enumerate(names)}


def with_channels(batch: BatchRecord, channels: tuple[str, ...]) -> BatchRecord:
    """Return a batch with these of its channels, in this order."""
    column_of = {name: column for column, name in enumerate(batch.channels)}
    values = batch.values[:, [column_of[name] for name in channels]]
    return BatchRecord(batch.name, channels, batch.hours, values, batch.lines)


def _with_shared_channels(batches: Sequence[BatchRecord]) -> list[BatchRecord]:
    """Keep the channels that all batches have, and that have values in enough of them to give a spread."""
    listed = Counter(name for batch in batches for name in batch.channels)
    measured = Counter(
        batch.channels[at]
        for batch in batches
        for at in np.flatnonzero(np.isfinite(batch.values).any(axis=0))
    )
    channels = tuple(
        name for name in listed if listed[name] == len(batches) and measured[name] >= MIN_BATCHES
    )
    if not channels:
        raise InputError(f"no channel has values in {MIN_BATCHES} batches. Check the columns.")
    return [with_channels(batch, channels) for batch in batches]


def _fit(batches: Sequence[BatchRecord], is_normalised: bool) -> Fit:
    _check_hours(batches)
    ticking = Ticking.fit(batches, is_normalised)
    ticks = [_enough_ticks(ticking, batch) for batch in batches]
    resolution = resolution_of(np.vstack([batch.values for batch in batches]))
    # The steps of a reading mean nothing once it has been divided by a total and put on another scale.
    alignment = align(ticks, resolution if ticking.log_floor is None else np.zeros_like(resolution))
    trials = leave_out(alignment)
    limits = Limits.fit([trial.peaks for trial in trials])
    stages, covariance = fit_charts(alignment, range(len(batches)))
    shortfalls = shortfall_ratios(trials)
    # The limit lies above the median, so at least two batches are whole.
    whole = [trial for trial, shortfall in zip(trials, shortfalls, strict=True) if shortfall < 1]
    remaining_h = _remaining_h(whole, stages.stage_h)
    deviations = {
        batch.name: max(shortfall, *limits.ratios(trial.peaks).values())
        for batch, trial, shortfall in zip(batches, trials, shortfalls, strict=True)
    }
    return Fit(Reference(batches[0].channels, ticking, stages, covariance, limits, remaining_h), deviations)


def _check_hours(batches: Sequence[BatchRecord]) -> None:
    for batch in batches:
        if len(np.unique(batch.hours)) < _MIN_TICKS:
            raise _too_short(batch)
    earliest = min(batches, key=lambda batch: batch.hours[0])
    latest = max(batches, key=lambda batch: batch.hours[0])
    if latest.hours[0] >= np.median([np.ptp(batch.hours) for batch in batches]) + earliest.hours[0]:
        raise InputError(
            f"batch {latest.name} begins at hour {latest.hours[0]:g}, and batch {earliest.name} at "
            f"{earliest.hours[0]:g}. Count each batch's hours from its own start."
        )


def _enough_ticks(ticking: Ticking, batch: BatchRecord) -> Ticks:
    ticks = ticking.ticks(batch)
    if len(ticks.hours) < _MIN_TICKS:
        raise _too_short(batch)
    return ticks


def _too_short(batch: BatchRecord) -> InputError:
    return InputError(
        f"batch {batch.name} is too short to learn from: it needs values at {_MIN_TICKS} or more times, "
        "spread over the run. Leave it out."
    )


def _remaining_h(trials: Sequence[Trial], stage_h: float) -> Floats:
    """Return the expected hours to the end by stage, and the ends of their prediction interval."""
    remaining_h = np.array([trial.remaining_h for trial in trials])
    count = len(trials)
    expected_h = np.median(remaining_h, axis=0)
    sd_h = np.sqrt(remaining_h.var(axis=0, ddof=1) * (1 + 1 / count) + stage_h**2)
    # The daemon imports this module, and must not carry SciPy.
    from scipy.special import stdtrit

    reach_h = stdtrit(count - 1, _RANGE_QUANTILE) * sd_h
    return np.array([expected_h, np.maximum(expected_h - reach_h, 0), expected_h + reach_h])
