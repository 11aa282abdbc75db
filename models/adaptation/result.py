"""What an adaptation gives, and how it is put in words."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ...spectra.chain.chain import Chain
from ...spectra.scan import Indices
from ..bundle.bundle import Bundle
from ..inference.tasks import Classification, Quantity
from ..inference.training_rows import TrainingRows

Method = Literal["lda", "pls", "shift"]


@dataclass(frozen=True)
class StandardResult:
    """The label or value of one standard.

    Attributes:
        name: The name of its first sample.
        truth: What it is known to be.
        before: What the old model makes of it.
        after: What the model makes of it when adapted with the other standards alone.
    """

    name: str
    truth: str | float
    before: str | float
    after: str | float


@dataclass(frozen=True)
class Adaptation:
    """An adapted model, and the evidence for it.

    Attributes:
        bundle: The adapted model.
        adapted_from: The id of the old one.
        method: ``lda`` or ``pls`` for a refit or a corrected regression;
            ``shift`` if the old classifier was kept and its input moved.
        standards: The result for each standard.
        error_before: The fraction of the standards that is labelled wrongly, or their RMSE in the target's unit.
        error_after: The same after adapting, each standard being left out in turn.
        is_trusted: False if a standard looks wrong, they cannot stand for their classes, or their errors speak
            against the model.
        warnings: What to know before using the model, which includes why it is not trusted.
    """

    bundle: Bundle
    adapted_from: str
    method: Method
    standards: tuple[StandardResult, ...]
    error_before: float
    error_after: float
    is_trusted: bool
    warnings: tuple[str, ...]

    @property
    def summary(self) -> str:
        """The errors before and after, in words."""
        return describe_errors(self.adapted_from, self.standards)


class Refit(NamedTuple):
    """The predicting part of an adapted model. ``doubts`` are the warnings that withhold trust."""

    method: Method
    chain: Chain
    selected: Indices
    task: Classification | Quantity
    old_rows: TrainingRows
    left_out: list[str] | list[float]
    doubts: list[str]
    warnings: list[str]


def error(truths: list[str | float], predictions: list[str | float]) -> float:
    """Return the fraction of wrong labels, or the RMSE."""
    if isinstance(truths[0], str):
        return float(np.mean(np.array(truths) != np.array(predictions)))
    return float(np.sqrt(np.mean(np.square(np.array(truths) - np.array(predictions)))))


def errors(standards: tuple[StandardResult, ...]) -> tuple[float, float]:
    """Return the error before and after."""
    truths = [standard.truth for standard in standards]
    before = error(truths, [standard.before for standard in standards])
    return before, error(truths, [standard.after for standard in standards])


def describe_errors(old_id: str, standards: tuple[StandardResult, ...]) -> str:
    before, after = errors(standards)
    count = len(standards)
    if isinstance(standards[0].truth, str):
        figures = f"{round(before * count)} wrong before and {round(after * count)} after"
    else:
        figures = f"RMSE {before:.3g} before and {after:.3g} after"
    return f"adapted from {old_id} with {count} standards: {figures}, each left out in turn"
