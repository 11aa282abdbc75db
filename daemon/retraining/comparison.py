"""The losses of two models on the same samples, and how much more the new one may lose."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import NamedTuple

from ...models.bundle.bundle import Bundle
from ...models.bundle.provenance import ClassValidation
from ...models.inference.prediction import Prediction
from ...models.inference.tasks import Quantity

# Judgements. However noisy a comparison, it never excuses more: two points of accuracy, or a tenth more RMSE.
_MAX_ACCURACY_LOSS = 0.02
_MAX_RMSE_RATIO = 1.1
# Of normal errors, nine in ten lie within this many standard deviations.
_MARGIN_IN_RMSE = 1.645


class Pair(NamedTuple):
    """What the two models made of one sample, and its true label or value."""

    group: object
    truth: str | float
    new: Prediction
    old: Prediction


class Comparison(NamedTuple):
    """Error rates or mean squared errors, and the ``standard_error`` of their difference, if it is known."""

    is_quantity: bool
    new_loss: float
    old_loss: float
    standard_error: float = float("inf")

    @property
    def is_no_worse(self) -> bool:
        """A loss passes only if it is both small and within the noise."""
        small = self.old_loss * (_MAX_RMSE_RATIO**2 - 1) if self.is_quantity else _MAX_ACCURACY_LOSS
        return self.new_loss <= self.old_loss + min(small, self.standard_error)

    def granting(self, old_loss: float) -> "Comparison":
        """Raise the old model's loss, where it was flattered by samples that it was fitted on."""
        return Comparison(self.is_quantity, self.new_loss, max(self.old_loss, old_loss))

    def __str__(self) -> str:
        if self.is_quantity:
            return f"an error of {self.new_loss**0.5:.3g} against {self.old_loss**0.5:.3g}"
        return f"{1 - self.new_loss:.1%} right against {1 - self.old_loss:.1%}"


def compare(pairs: Sequence[Pair], span: float = 0.0) -> Comparison:
    """Weigh each class in each group the same. A missing value is wrong by ``span``, the targets' range."""
    is_quantity = not isinstance(pairs[0].truth, str)
    cells = defaultdict(list)
    for pair in pairs:
        cells[pair.group, None if is_quantity else pair.truth].append(pair)
    new = [fmean(_loss(pair.truth, pair.new, span) for pair in cell) for cell in cells.values()]
    old = [fmean(_loss(pair.truth, pair.old, span) for pair in cell) for cell in cells.values()]
    comparison = Comparison(is_quantity, fmean(new), fmean(old))
    if len(cells) == 1:
        return comparison
    differences = [new_loss - old_loss for new_loss, old_loss in zip(new, old, strict=True)]
    return comparison._replace(standard_error=stdev(differences) / len(cells) ** 0.5)


def held_out_loss(bundle: Bundle) -> float:
    """Return the loss that a model had on samples that it was not fitted on, or 0 if that is not known."""
    validation = bundle.training.validation
    if isinstance(validation, ClassValidation):
        return 1 - validation.accuracy
    if validation is not None:
        return validation.rmse**2
    task = bundle.model.task
    return (task.margin / _MARGIN_IN_RMSE) ** 2 if isinstance(task, Quantity) else 0.0


def _loss(truth: str | float, prediction: Prediction, span: float) -> float:
    if isinstance(truth, str):
        return float(prediction.label != truth)
    return span**2 if prediction.value is None else (prediction.value - truth) ** 2
