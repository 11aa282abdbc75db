"""Samples whose label the model contradicts with confidence when they are held out."""

from collections import defaultdict

from ..datasets.dataset import Dataset
from ..inference.prediction import Prediction
from .metrics import Tested

# Judgements. A wrong label in the training part itself keeps the calibrated confidence well below 1,
# and the errors of a model that is often wrong say nothing about the labels.
_MIN_CONFIDENCE = 0.85
_MIN_ACCURACY = 0.8


def suspect_labels(dataset: Dataset, held_out: Tested) -> dict[int, str]:
    """Return the position of each sample that looks mislabelled in every test, and the class that it resembles."""
    if dataset.is_quantity or not held_out:
        return {}
    errors = sum(
        prediction.label != dataset.classes[dataset.y[position]] for position, prediction in held_out
    )
    if errors > (1 - _MIN_ACCURACY) * len(held_out):
        return {}
    verdicts: dict[int, set[str | None]] = defaultdict(set)
    for position, prediction in held_out:
        verdicts[position].add(_confident_label(prediction))
    suspects = {}
    for position, (label, *other_labels) in sorted(verdicts.items()):
        if label is not None and not other_labels and label != dataset.classes[dataset.y[position]]:
            suspects[position] = label
    return suspects


def _confident_label(prediction: Prediction) -> str | None:
    is_confident = prediction.status == "ok" and (prediction.confidence or 0) >= _MIN_CONFIDENCE
    return prediction.label if is_confident else None
