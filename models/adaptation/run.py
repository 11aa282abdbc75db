"""From a bundle and standards to an adapted bundle."""

import hashlib
from collections import Counter
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from ...spectra.errors import InputError
from ...spectra.scan import Sample
from ..arguments import check_flag, checked_samples, wrong_argument
from ..bundle.bundle import Bundle
from ..bundle.provenance import Choice, TrainingRecord
from ..inference.model import Model
from ..inference.tasks import Classification
from ..inference.training_rows import TrainingRows
from .classes import adapt_classes
from .limits import extend_limits
from .quantities import adapt_quantity
from .result import Adaptation, Refit, StandardResult, describe_errors, errors
from .standards import MIN_STANDARDS, Standards, read_standards, read_training_rows, scaled
from .strays import Stray, stray_standards

# A judgement: a classifier that gets more of its own standards wrong is not fit for use.
_MAX_WRONG = 0.25
# The RMSE of a few standards is uncertain by about this factor, so a smaller rise is no sign of harm.
_RMSE_TOLERANCE = 1.25


def adapt(
    bundle: Bundle,
    standards: Iterable[Sample],
    *,
    training_data: Iterable[Sample] | None = None,
    skip_invalid: bool = False,
) -> Adaptation:
    """Refit a model to today's instrument, or to another, from a few standards.

    Args:
        bundle: The model, which may itself be adapted. It is left as it is.
        standards: Samples measured now, each with a ``label`` for a classifier or a ``target`` for a quantity.
            About three a class, or ten across the range. Replicates should share a ``group``.
        training_data: The samples that the model was trained on. Only for a bundle of format 1, which does not
            hold its training rows.
        skip_invalid: Whether a standard with no valid scan is left out with a warning, rather than an error.

    Returns:
        The new bundle, the standards' errors before and after, and any warnings. Check ``is_trusted``.

    Raises:
        InputError: An argument is wrong; the standards are too few, unlabelled, or lack channels that the model
            needs; too few of them agree; or ``training_data`` is missing, needless or not that of the model.
    """
    if not isinstance(bundle, Bundle):
        raise wrong_argument("bundle", bundle, "a Bundle, as from Bundle.load(path)")
    samples = checked_samples(standards)
    check_flag(skip_invalid, "skip_invalid")
    seed = bundle.recipe.seed
    # BLAS sums in another order with more threads, and the model must not depend on the machine's load.
    with threadpool_limits(1):
        old_rows = _old_rows(bundle, training_data)
        given = read_standards(bundle.model, old_rows, samples, skip_invalid)
        strays = stray_standards(bundle.model.chain, old_rows, given) if given.classes else {}
        measured = _without_strays(given, strays)
        refit = (adapt_classes if measured.classes else adapt_quantity)(
            bundle.model, old_rows, measured, seed
        )
        novelty, rows, neighbours = extend_limits(refit.chain, refit.old_rows, measured, seed)
    model = replace(
        bundle.model,
        chain=refit.chain,
        selected=refit.selected,
        task=refit.task,
        novelty=novelty,
        training_rows=rows,
        neighbours=neighbours,
    )
    results = _results(given, strays, refit)
    notes = {n: f"Standard {given.names[n]} was left out: {stray.reason}." for n, stray in strays.items()}
    doubts = [notes.pop(number) for number, stray in strays.items() if stray.is_gross]
    kept = tuple(result for number, result in enumerate(results) if number not in strays)
    doubts += refit.doubts + _doubts(kept, old_rows)
    warnings = (
        *doubts,
        *notes.values(),
        *refit.warnings,
        *measured.warnings,
        *_more_channels(bundle.model, model),
    )
    origin = f"This model was {describe_errors(bundle.id, results)}."
    record = _record(bundle.training, measured, refit, (origin, *warnings))
    adapted = Bundle.of(model, bundle.recipe, record)
    return Adaptation(adapted, bundle.id, refit.method, results, *errors(results), not doubts, warnings)


def _old_rows(bundle: Bundle, training_data: Iterable[Sample] | None) -> TrainingRows:
    stored = bundle.model.training_rows
    if stored and training_data is not None:
        raise InputError(f"model {bundle.id} holds its own training rows. Leave out --training-data.")
    if stored:
        return stored
    if training_data is None:
        raise InputError(
            f"model {bundle.id} is a bundle of format 1, which does not hold its training rows. Name the table or "
            "manifest that it was trained on with --training-data (in Python, training_data), or train it again."
        )
    samples = checked_samples(training_data)
    if len(samples) < bundle.training.samples:
        raise InputError(
            f"the training data hold {len(samples)} samples, but model {bundle.id} was trained on "
            f"{bundle.training.samples}. Give all of them with --training-data."
        )
    return read_training_rows(bundle.model, samples)


def _without_strays(standards: Standards, strays: dict[int, Stray]) -> Standards:
    if not strays:
        return standards
    if len(standards.names) - len(strays) < MIN_STANDARDS:
        number, stray = next(iter(strays.items()))
        raise InputError(
            f"too few standards agree. Standard {standards.names[number]} cannot be used: {stray.reason}, "
            "and measure three of each class."
        )
    return standards.without(strays)


def _results(standards: Standards, strays: dict[int, Stray], refit: Refit) -> tuple[StandardResult, ...]:
    left_out: list[str | float] = [*refit.left_out]
    for number in sorted(strays):
        assert isinstance(refit.task, Classification)
        X = scaled(refit.chain, standards.rows.readings[standards.rows.groups == number])
        scores = refit.task.predictor.probabilities(X[:, refit.selected]).mean(axis=0)
        left_out.insert(number, refit.task.classes[scores.argmax()])
    results = []
    for number, prediction in enumerate(standards.before):
        before = prediction.label if standards.classes else prediction.value
        assert before is not None
        results.append(
            StandardResult(standards.names[number], standards.truths[number], before, left_out[number])
        )
    return tuple(results)


def _doubts(results: tuple[StandardResult, ...], old: TrainingRows) -> list[str]:
    """Say what the standards' own errors hold against the adapted model."""
    before, after = errors(results)
    doubts = []
    if after > before * (1 if old.targets is None else _RMSE_TOLERANCE):
        doubts.append("The standards' errors are worse after adapting than before. Keep the old model.")
    if old.targets is None and after > _MAX_WRONG:
        doubts.append(f"{after:.0%} of the standards are still wrong. Check their labels, or measure more.")
    return doubts


def _more_channels(old: Model, new: Model) -> list[str]:
    if len(new.features) <= len(old.features):
        return []
    return [
        f"The adapted model reads {len(new.features)} channels, where the old one read {len(old.features)}. "
        "A scan that lacks any of them is invalid, so the instrument must scan them all."
    ]


def _record(
    old: TrainingRecord, standards: Standards, refit: Refit, warnings: tuple[str, ...]
) -> TrainingRecord:
    """The old validation is dropped, because it was of another model."""
    digest = hashlib.sha256(repr((old.data_hash, standards.truths)).encode())
    digest.update(np.ascontiguousarray(standards.rows.readings, dtype="<f8").tobytes())
    added = Counter(str(truth) for truth in standards.truths if standards.classes)
    refit_choice = Choice(refit.method, "none", {"measured": len(refit.selected)}, {}, {})
    return TrainingRecord(
        data_hash=digest.hexdigest(),
        samples=old.samples + len(standards.names),
        groups=old.groups + len(standards.names),
        samples_by_class=dict(Counter(old.samples_by_class) + added),
        choice=old.choice if refit.method == "shift" else refit_choice,
        validation=None,
        outliers=(),
        warnings=warnings,
    )
