"""The held-out samples that a model got wrong, by name."""

from collections import Counter, defaultdict
from statistics import fmean
from typing import NamedTuple

from ..inference.prediction import Prediction
from ..validation.run import Training

# Enough to look up by hand.
_MAX_LARGEST_ERRORS = 10


class Misclassified(NamedTuple):
    """``answers`` counts each wrong label with its status. A sample may have been ``tested`` more than once."""

    name: str
    label: str
    answers: Counter[tuple[str | None, str]]
    tested: int


class Missed(NamedTuple):
    """``value`` is the mean of the held-out predictions, and ``statuses`` are theirs."""

    name: str
    target: float
    value: float
    statuses: list[str]


def misclassified(training: Training) -> list[Misclassified]:
    """Return every sample that was ever given a wrong label or none, those most often wrong first."""
    dataset = training.dataset
    found = []
    for position, predictions in _by_sample(training).items():
        label = dataset.classes[dataset.y[position]]
        answers = Counter((each.label, str(each.status)) for each in predictions if each.label != label)
        if answers:
            found.append(Misclassified(dataset.samples[position].name, label, answers, len(predictions)))
    return sorted(found, key=lambda sample: -sample.answers.total() / sample.tested)


def largest_errors(training: Training) -> list[Missed]:
    dataset = training.dataset
    found = []
    for position, predictions in _by_sample(training).items():
        if values := [each.value for each in predictions if each.value is not None]:
            statuses = sorted({str(each.status) for each in predictions})
            name = dataset.samples[position].name
            found.append(Missed(name, float(dataset.y[position]), fmean(values), statuses))
    return sorted(found, key=lambda sample: -abs(sample.value - sample.target))[:_MAX_LARGEST_ERRORS]


def _by_sample(training: Training) -> dict[int, list[Prediction]]:
    predictions = defaultdict(list)
    for position, prediction in training.held_out:
        predictions[position].append(prediction)
    return dict(sorted(predictions.items()))
