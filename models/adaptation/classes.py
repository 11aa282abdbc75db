"""Adapting a classifier: a refit that weighs the standards heavily, or else a shift of its input."""

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ...spectra.chain.chain import Chain
from ...spectra.scan import Floats, Indices
from ..fitting.novelty_limits import scatter_of_scaled
from ..inference.model import Model
from ..inference.tasks import Calibration, Classification
from ..inference.training_rows import TrainingRows
from ..predictors import Linear
from .rehearsal import rehearsed_losses
from .result import Refit
from .standards import Standards, quoted, scaled

# In rehearsal, three standards lose at most a tenth of a gas, and over half of 357 accessions of a plant.
_MAX_LOSS = 1 / 3
_ADVISED_PER_CLASS = 3


def adapt_classes(model: Model, old: TrainingRows, standards: Standards, seed: int) -> Refit:
    """Refit if the standards can stand for their classes. If only some can, shift by those."""
    counts = np.array([standards.truths.count(name) for name in standards.classes], dtype=np.intp)
    known_counts = counts[: len(model.classes)]
    X = scaled(model.chain, old.readings)[:, standards.measured]
    losses = rehearsed_losses(X, old.y, old.groups, known_counts, seed)
    is_varied = (known_counts > 0) & (losses > _MAX_LOSS)
    anchors = np.flatnonzero((known_counts > 0) & ~is_varied)
    doubts = [
        f"The standards of {model.classes[label]!r} cannot stand for that class, which varies too much: placed by "
        f"only {counts[label]}, it loses {losses[label]:.0%} of its training samples to other classes. "
        "Measure many more, or train a new model."
        for label in np.flatnonzero(is_varied)
    ]
    if is_varied.any() and len(anchors) and standards.classes == model.classes:
        refit = _shifted(model, old, standards, anchors)
    else:
        refit = _refitted(model, old, standards)
    return refit._replace(
        doubts=doubts, warnings=refit.warnings + _coverage_warnings(model, standards, counts)
    )


def _refitted(model: Model, old: TrainingRows, standards: Standards) -> Refit:
    X_old = scaled(model.chain, old.readings)[:, standards.measured]
    X_new = scaled(model.chain, standards.rows.readings)[:, standards.measured]
    shrinkage = scatter_of_scaled(X_old, old.y).shrinkage

    def fit(used: NDArray[np.bool_]) -> Linear:
        X = np.vstack([X_old, X_new[used]])
        classes = np.concatenate([old.y, standards.rows.y[used]])
        scatter = scatter_of_scaled(X, classes, shrinkage, standards.weights(len(X_old), used))
        return scatter.discriminant(scatter.means)

    scores = np.zeros((len(X_new), len(standards.classes)))
    for is_left_out in standards.folds():
        scores[is_left_out] = fit(~is_left_out).probabilities(X_new[is_left_out])
    calibration = Calibration.fit(scores, standards.rows.y, len(standards.names))
    task = Classification(standards.classes, fit(np.ones(len(X_new), dtype=bool)), calibration)
    return Refit("lda", model.chain, standards.measured, task, old, _labels(standards, scores), [], [])


def _shifted(model: Model, old: TrainingRows, standards: Standards, anchors: Indices) -> Refit:
    """Correct by the drift of the anchor classes, as a lab does with its quality-control samples."""
    assert isinstance(model.task, Classification)
    X_old = scaled(model.chain, old.readings)
    X_new = scaled(model.chain, standards.rows.readings)
    old_means = np.array([X_old[old.y == label].mean(axis=0) for label in range(len(model.classes))])
    drifts = X_new - old_means[standards.rows.y]
    is_anchor = np.isin(standards.rows.y, anchors)

    def shift(used: NDArray[np.bool_]) -> Floats:
        if not used.any():
            return np.zeros(X_new.shape[1])
        return np.asarray(np.average(drifts[used], axis=0, weights=standards.weights(0, used)))

    scores = np.zeros((len(X_new), len(model.classes)))
    for is_left_out in standards.folds():
        corrected = X_new[is_left_out] - shift(is_anchor & ~is_left_out)
        scores[is_left_out] = model.task.predictor.probabilities(corrected[:, model.selected])
    scaler = model.chain.levels
    chain = replace(
        model.chain, levels=replace(scaler, centre=scaler.centre + shift(is_anchor) * scaler.spread)
    )
    warning = (
        "The classifier was not refitted. Its input was shifted by the drift of "
        f"{quoted([model.classes[label] for label in anchors])}, which is right only if all classes drifted alike."
    )
    moved = replace(old, readings=_moved(old.readings, model.chain, chain))
    return Refit("shift", chain, model.selected, model.task, moved, _labels(standards, scores), [], [warning])


def _moved(readings: Floats, old_chain: Chain, chain: Chain) -> Floats:
    """Return readings as they would be today. Left in place, they would vouch for scans that are now misread."""
    background = 0 if chain.levels.background is None else chain.levels.background
    normalised = old_chain.levels.normalised(readings)
    moved = chain.levels.unscaled(old_chain.levels.scaled(normalised))
    if chain.levels.normalise != "none":
        moved *= np.abs(readings - background).sum(axis=1, keepdims=True)
        moved /= np.abs(normalised).sum(axis=1, keepdims=True)
    return moved + background


def _labels(standards: Standards, scores: Floats) -> list[str]:
    return [standards.classes[label] for label in standards.means(scores).argmax(axis=1)]


def _coverage_warnings(model: Model, standards: Standards, counts: Indices) -> list[str]:
    count_of = dict(zip(standards.classes, counts.tolist(), strict=True))
    warnings = []
    if lacking := [name for name, count in count_of.items() if not count]:
        warnings.append(
            f"There is no standard of {quoted(lacking)}. Such scans may now be unknown or mislabelled, "
            "and the errors do not show it."
        )
    if few := [name for name, count in count_of.items() if 0 < count < _ADVISED_PER_CLASS]:
        warnings.append(f"There are few standards of {quoted(few)}. Three a class are advised.")
    if new := standards.classes[len(model.classes) :]:
        warnings.append(
            f"{quoted(new)} is new to the model, and learned from the standards alone. "
            "If it is a misspelling, correct it and adapt again."
        )
    return warnings
