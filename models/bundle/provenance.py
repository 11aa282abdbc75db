"""What a bundle remembers of its training."""

import msgspec

from ...spectra.stored import Stored


class Choice(Stored, frozen=True):
    """The method and the selection that were used, whether the recipe named them or ``auto`` chose them.

    ``funnel`` counts the channels left after each step. ``frequency`` gives, for each selected channel, the share of
    the searches or folds that chose it, and ``ranking`` the best channels by the selection's own score.
    ``curve`` is the held-out error by the number of channels, and ``recurrence`` what recurs over a formula's runs.
    """

    method: str
    select: str
    funnel: dict[str, int]
    frequency: dict[str, float]
    ranking: dict[str, float]
    curve: dict[int, float] = msgspec.field(default_factory=dict)
    recurrence: dict[str, float] = msgspec.field(default_factory=dict)


class ClassValidation(Stored, frozen=True, tag="classes"):
    """How held-out samples were labelled, with everything refitted in each split.

    ``interval`` holds the accuracy with 95 % confidence, and ``chance`` is what always naming the commonest
    class would score. ``confusion`` has a row for each true class and a column for each predicted one.
    ``invalid`` samples got no label, and count as wrong. ``p_value`` is from the permutation test.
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
    """As for classes. ``chance`` is the error of always giving the mean, and ``coverage`` the share of held-out
    targets that lay in their 90 % prediction interval."""

    scheme: str
    rmse: float
    interval: tuple[float, float]
    chance: float
    coverage: float
    invalid: int
    p_value: float | None = None


Validation = ClassValidation | QuantityValidation


class TrainingRecord(Stored, frozen=True):
    """The data that a model came from, how it was chosen, and how well it did."""

    data_hash: str
    samples: int
    groups: int
    samples_by_class: dict[str, int]
    choice: Choice
    validation: Validation | None
    outliers: tuple[str, ...]
    warnings: tuple[str, ...]
