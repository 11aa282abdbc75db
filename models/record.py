"""What a bundle remembers of its training."""

from ..spectra.stored import Stored


class ClassValidation(Stored, frozen=True, tag="classes"):
    """How held-out samples were labelled, with everything refitted in each fold.

    ``interval`` holds the accuracy with 95 % confidence, and ``chance`` is what always naming the commonest
    class would score. ``confusion`` has a row for each true class and a column for each predicted one.
    ``invalid`` samples got no label, and count as wrong.
    """

    scheme: str
    accuracy: float
    interval: tuple[float, float]
    chance: float
    classes: tuple[str, ...]
    confusion: tuple[tuple[int, ...], ...]
    invalid: int


class TrainingRecord(Stored, frozen=True):
    """The data that a model came from, how its channels were chosen, and how well it did.

    ``funnel`` counts the channels left after each step. ``frequency`` gives, for each selected channel,
    the share of the selection's searches that chose it.
    """

    data_hash: str
    samples: int
    groups: int
    samples_by_class: dict[str, int]
    funnel: dict[str, int]
    frequency: dict[str, float]
    validation: ClassValidation | None
    warnings: tuple[str, ...] = ()
