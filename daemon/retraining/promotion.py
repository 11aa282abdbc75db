"""Whether a retrained model may replace the active one."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from ...models.bundle.bundle import Bundle
from ...models.bundle.provenance import ClassValidation, Validation
from ...models.inference.prediction import Prediction
from ...models.validation.run import Training
from ...spectra.scan import Sample


class Verdict(NamedTuple):
    promote: bool
    reason: str


def judge(training: Training, incumbent: Bundle | None, unseen: Sequence[Sample]) -> Verdict:
    """Compare the two on ``unseen``, the raw samples that the incumbent was not fitted on.

    The new model predicts each from a fold that left its group out, so it was not fitted on them either.
    """
    dataset = training.dataset
    validation = training.bundle.training.validation
    if validation is None:
        lone = ", ".join(map(repr, dataset.classes_in_one_group())) or "everything"
        return Verdict(
            False,
            f"it cannot be tested, as {lone} is labelled in one interval only, or one batch. Label another",
        )
    score, beats_guessing = _against_chance(validation)
    if not beats_guessing:
        return Verdict(False, f"it has {score}, no better than guessing")
    if incumbent is None:
        return Verdict(True, f"the first model, with {score}")
    if forgotten := [name for name in incumbent.model.classes if name not in dataset.classes]:
        return Verdict(
            False, f"it would forget {', '.join(map(repr, forgotten))}, which no interval is labelled as"
        )
    return _compare(training, incumbent, unseen)


def _compare(training: Training, incumbent: Bundle, unseen: Sequence[Sample]) -> Verdict:
    by_name = {sample.name: sample for sample in unseen}
    held_out = [(training.dataset.samples[at].name, prediction) for at, prediction in training.held_out]
    pairs = [(by_name[name], prediction) for name, prediction in held_out if name in by_name]
    if not pairs:
        return Verdict(False, f"{incumbent.id} was fitted on all labelled scans, so none can compare the two")
    new_loss = _loss(pairs)
    old_loss = _loss((sample, incumbent.model.predict(sample)) for sample, _ in pairs)
    if training.dataset.is_quantity:
        scores = f"an error of {new_loss**0.5:.3g} against {old_loss**0.5:.3g}"
    else:
        scores = f"{1 - new_loss:.1%} right against {1 - old_loss:.1%}"
    group_count = len({sample.group for sample, _ in pairs})
    groups = "1 group" if group_count == 1 else f"{group_count} groups"
    return Verdict(
        new_loss <= old_loss, f"{scores} for {incumbent.id}, on {groups} that neither was fitted on"
    )


def _against_chance(validation: Validation) -> tuple[str, bool]:
    if isinstance(validation, ClassValidation):
        return f"{validation.accuracy:.0%} of held-out scans right", validation.accuracy > validation.chance
    return f"a held-out error of {validation.rmse:.3g}", validation.rmse < validation.chance


def _loss(pairs: Iterable[tuple[Sample, Prediction]]) -> float:
    """Return the error rate or the mean squared error. Each group weighs the same, however many scans it has."""
    by_group = defaultdict(list)
    for sample, prediction in pairs:
        by_group[sample.group].append(_sample_loss(sample, prediction))
    return fmean(map(fmean, by_group.values()))


def _sample_loss(sample: Sample, prediction: Prediction) -> float:
    if sample.target is None:
        return float(prediction.label != sample.label)
    if prediction.value is None:
        return float("inf")
    return (prediction.value - sample.target) ** 2
