"""Whether a retrained model may replace the one in force."""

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

    The new model answers for each from a fold that left its group out, so it was not fitted on them either.
    """
    dataset, validation = training.dataset, training.bundle.training.validation
    if validation is None:
        lone = ", ".join(map(repr, dataset.classes_in_one_group())) or "everything"
        return Verdict(
            False,
            f"it cannot be tested, as {lone} is labelled in one interval only, or one batch. Label another",
        )
    figure, beats_guessing = _against_chance(validation)
    if not beats_guessing:
        return Verdict(False, f"it has {figure}, no better than guessing")
    if incumbent is None:
        return Verdict(True, f"the first model, with {figure}")
    if forgotten := [name for name in incumbent.model.classes if name not in dataset.classes]:
        return Verdict(
            False, f"it would forget {', '.join(map(repr, forgotten))}, which no interval is labelled as"
        )

    by_name = {sample.name: sample for sample in unseen}
    pairs = [
        (by_name[name], answer)
        for at, answer in training.held_out
        if (name := dataset.samples[at].name) in by_name
    ]
    if not pairs:
        return Verdict(False, f"{incumbent.id} was fitted on all labelled scans, so none can compare the two")
    new, old = _loss(pairs), _loss((sample, incumbent.model.predict(sample)) for sample, _ in pairs)
    count = len({sample.group for sample, _ in pairs})
    figures = (
        f"an error of {new**0.5:.3g} against {old**0.5:.3g}"
        if dataset.is_quantity
        else f"{1 - new:.1%} right against {1 - old:.1%}"
    )
    return Verdict(
        new <= old,
        f"{figures} for {incumbent.id}, on {count} group{'s' * (count > 1)} that neither was fitted on",
    )


def _against_chance(validation: Validation) -> tuple[str, bool]:
    if isinstance(validation, ClassValidation):
        return f"{validation.accuracy:.0%} of held-out scans right", validation.accuracy > validation.chance
    return f"a held-out error of {validation.rmse:.3g}", validation.rmse < validation.chance


def _loss(pairs: Iterable[tuple[Sample, Prediction]]) -> float:
    """Each group weighs the same, however many scans it has. No value at all is the worst error."""
    by_group = defaultdict(list)
    for sample, answer in pairs:
        if sample.target is None:
            by_group[sample.group].append(float(answer.label != sample.label))
        else:
            by_group[sample.group].append(
                float("inf") if answer.value is None else (answer.value - sample.target) ** 2
            )
    return fmean(map(fmean, by_group.values()))
