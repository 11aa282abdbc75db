"""Whether a retrained model may replace the one in force."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from ..models.answer import Answer
from ..models.bundle import Bundle
from ..models.dataset import Dataset
from ..models.training import Training
from ..spectra.scan import Sample


class Verdict(NamedTuple):
    promote: bool
    reason: str


def judge(
    training: Training, dataset: Dataset, incumbent: Bundle | None, unseen: Sequence[Sample]
) -> Verdict:
    """Compare the two on ``unseen``, the raw samples that the incumbent was not fitted on.

    The new model answers for each from a fold that left its interval out, so it was not fitted on them either.
    """
    validation = training.bundle.training.validation
    if training.held_out is None or validation is None:
        lone = ", ".join(map(repr, dataset.classes_in_one_group()))
        return Verdict(
            False, f"it cannot be tested, as {lone} is labelled in one interval only. Label another"
        )
    if validation.accuracy <= validation.chance:
        return Verdict(
            False, f"it gets {validation.accuracy:.0%} of held-out scans right, no better than guessing"
        )
    if incumbent is None:
        return Verdict(True, f"the first model, with {validation.accuracy:.0%} of held-out scans right")
    if forgotten := [name for name in incumbent.model.task.classes if name not in dataset.classes]:
        return Verdict(
            False, f"it would forget {', '.join(map(repr, forgotten))}, which no interval is labelled as"
        )

    held_out = {
        sample.name: answer for sample, answer in zip(dataset.samples, training.held_out, strict=True)
    }
    unseen = [sample for sample in unseen if sample.name in held_out]
    if not unseen:
        return Verdict(False, f"{incumbent.id} was fitted on all labelled scans, so none can compare the two")
    new = _score(unseen, [held_out[sample.name] for sample in unseen])
    old = _score(unseen, [incumbent.model.predict(sample) for sample in unseen])
    count = len({sample.group for sample in unseen})
    return Verdict(
        new >= old,
        f"{new:.1%} right against {old:.1%} for {incumbent.id}, "
        f"on {count} interval{'s' * (count > 1)} that neither was fitted on",
    )


def _score(samples: Sequence[Sample], answers: Sequence[Answer]) -> float:
    """Each interval weighs the same, however many scans it has."""
    by_group = defaultdict(list)
    for sample, answer in zip(samples, answers, strict=True):
        by_group[sample.group].append(answer.label == sample.label)
    return fmean(fmean(right) for right in by_group.values())
