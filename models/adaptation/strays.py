"""Standards that lie far from the others of their class. Taken as known, a contaminated one would pass its like."""

from typing import NamedTuple

import numpy as np

from ...spectra.chain.chain import Chain
from ...spectra.scan import Floats
from ..fitting.novelty_limits import thinned
from ..inference.novelty import varies
from ..inference.training_rows import TrainingRows
from .standards import Standards, scaled

# A class's spread is the distance that nine in ten pairs of its training rows stay within.
_PERCENTILE = 90
# A judgement: drift widens a class somewhat, so a stray is this many spreads from the nearest of its class.
_MAX_SPREADS = 2.5
# Sound standards of drifted gas sensors lay up to 3.3 spreads apart, so only beyond this is one taken for a fault.
_GROSS_SPREADS = 4.0
# Bounds the time. So many rows of a class give 1,770 pairs.
_MAX_ROWS_PER_CLASS = 60
# One stray spoils two of three pairs, so today's noise is read from the closest third of the pairs.
_CLOSE_PERCENTILE = 33
# A third of the differences of two Gaussian values lie within 0.61 of their standard deviation.
_DIFFERENCE_TO_SIGMA = 1 / 0.61


class Stray(NamedTuple):
    """Why a standard is left out, and whether it lies too far off for drift to explain."""

    reason: str
    is_gross: bool


def stray_standards(chain: Chain, old: TrainingRows, standards: Standards) -> dict[int, Stray]:
    """Return the strays by their numbers. Of two that disagree and have no third, both stray."""
    X_old = scaled(chain, old.readings)[:, standards.measured]
    X_new = standards.means(scaled(chain, standards.rows.readings)[:, standards.measured])
    members = [np.flatnonzero(np.array(standards.truths) == name) for name in standards.classes]
    members_to_compare = {label: own for label, own in enumerate(members) if len(own) > 1}
    old_classes = [X_old[old.y == label] for label in np.unique(old.y)]
    deviations = np.vstack([rows - rows.mean(axis=0) for rows in old_classes]).std(axis=0)
    is_used = varies(deviations)
    if not (members_to_compare and is_used.any()):
        return {}
    spreads = [_spread(rows[:, is_used] / deviations[is_used]) for rows in old_classes]
    today = _noise([X_new[own] for own in members_to_compare.values()])
    standardised = X_new[:, is_used] / np.maximum(deviations, today)[is_used]
    channels = standards.measured[is_used]
    strays = {}
    for label, own in members_to_compare.items():
        spread = spreads[label] if label < len(spreads) else np.zeros(2)
        if not spread.all():
            spread = np.max(spreads, axis=0)
        for number in own.tolist():
            gaps = np.abs(standardised[own[own != number]] - standardised[number])
            ratios = (_distances(gaps) / spread).max(axis=1)
            if ratios.min() > _MAX_SPREADS:
                channel = chain.channels[channels[gaps[ratios.argmin()].argmax()]]
                reason = (
                    f"it differs from the other standards of {standards.classes[label]!r} by {ratios.min():.1f} "
                    f"times the class's spread in training, most at channel {channel}. "
                    "Check it for contamination or a wrong label"
                )
                strays[number] = Stray(reason, bool(ratios.min() > _GROSS_SPREADS))
    return strays


def _noise(by_class: list[Floats]) -> Floats:
    """A channel whose gain rose is noisier in all standards, which is no fault of one. One pair cannot show that."""
    differences = np.vstack([_differences(rows) for rows in by_class])
    if len(differences) == 1:
        return np.zeros(differences.shape[1])
    return np.asarray(
        _DIFFERENCE_TO_SIGMA * np.percentile(differences, _CLOSE_PERCENTILE, axis=0, method="lower")
    )


def _spread(rows: Floats) -> Floats:
    if len(rows) == 1:
        return np.zeros(2)
    return np.asarray(np.percentile(_distances(_differences(rows)), _PERCENTILE, axis=0))


def _differences(rows: Floats) -> Floats:
    rows = rows[thinned(np.zeros(len(rows), dtype=np.intp), _MAX_ROWS_PER_CLASS)]
    first, second = np.triu_indices(len(rows), 1)
    return np.asarray(np.abs(rows[first] - rows[second]))


def _distances(gaps: Floats) -> Floats:
    """Over all channels, and in the worst one, since among many a single new peak would be lost."""
    return np.column_stack([np.linalg.norm(gaps, axis=1), gaps.max(axis=1)])
