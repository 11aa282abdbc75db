"""The record of its training that a bundle keeps."""

import msgspec

from ...spectra.stored import Stored


class Choice(Stored, frozen=True):
    """The method and the selection that were used, whether the recipe named them or ``auto`` chose them.

    Attributes:
        method: The learner.
        select: The channel selection.
        funnel: The number of channels left after each step.
        frequency: For each selected channel, the fraction of the searches or folds that chose it.
        ranking: The best channels, with the selection's own score.
        curve: The held-out error by the number of channels.
        recurrence: For an evolved formula, the fraction of the runs that used each channel.
        blend: For the method ``blend``, the weight of each member.
    """

    method: str
    select: str
    funnel: dict[str, int]
    frequency: dict[str, float]
    ranking: dict[str, float]
    curve: dict[int, float] = msgspec.field(default_factory=dict)
    recurrence: dict[str, float] = msgspec.field(default_factory=dict)
    blend: dict[str, float] = msgspec.field(default_factory=dict)


class ClassValidation(Stored, frozen=True, tag="classes"):
    """How held-out samples were labelled, with everything refitted in each split.

    Attributes:
        scheme: How the samples were split, in words.
        accuracy: The fraction labelled correctly.
        interval: The accuracy's 95 % confidence interval.
        chance: The accuracy of always naming the commonest class.
        classes: The order of the rows and columns of ``confusion``.
        confusion: Counts, with a row for each true class and a column for each predicted one.
        invalid: The number of samples that got no label. They count as wrong.
        p_value: From the permutation test, if one was run.
    """

    scheme: str
    accuracy: float
    interval: tuple[float, float]
    chance: float
    classes: tuple[str, ...]
    confusion: tuple[tuple[int, ...], ...]
    invalid: int
    p_value: float | None = None


class QuantityValidation(Stored, frozen=True, tag="quantity"):
    """How well the targets of held-out samples were predicted, with everything refitted in each split.

    Attributes:
        scheme: How the samples were split, in words.
        rmse: The root mean square error, in the target's unit.
        interval: The RMSE's 95 % confidence interval.
        chance: The RMSE of always predicting the mean of the held-out targets.
        coverage: The fraction of targets that lay in their 90 % prediction interval.
        invalid: The number of samples that got no value. They are in none of the figures.
        p_value: From the permutation test, if one was run.
    """

    scheme: str
    rmse: float
    interval: tuple[float, float]
    chance: float
    coverage: float
    invalid: int
    p_value: float | None = None


Validation = ClassValidation | QuantityValidation


class TrainingRecord(Stored, frozen=True):
    """The data that a model came from, how it was chosen, and how well it did.

    Attributes:
        data_hash: SHA-256 of the prepared values, the labels or targets, and the grouping.
        samples: The number of samples, without blanks.
        groups: The number of groups, batches or stretches of time that validation keeps whole.
        samples_by_class: Empty for a quantity.
        choice: The method and the channels.
        validation: ``None`` if the model was not validated.
        outliers: The names of samples that lie far from the rest, or whose target seems mistyped.
        warnings: What to know before trusting the model.
    """

    data_hash: str
    samples: int
    groups: int
    samples_by_class: dict[str, int]
    choice: Choice
    validation: Validation | None
    outliers: tuple[str, ...]
    warnings: tuple[str, ...]
