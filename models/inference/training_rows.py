"""The rows that a model was fitted on, which a bundle keeps for novelty detection, adaptation and promotion."""

from typing import Any

from numpy.typing import NDArray

from ...spectra.scan import Floats, Indices
from ...spectra.stored import Stored, require


class TrainingRows(Stored, frozen=True):
    """Thinned if they are many, and without any that lies far from all others.

    Attributes:
        readings: Rows × channels, as the chain's front end gave them, before normalisation.
        groups: The number of each row's group.
        classes: The position of each row's label among the model's classes; ``None`` for a quantity.
        targets: Each row's reference value; ``None`` for a classifier.
    """

    readings: Floats
    groups: Indices
    classes: Indices | None = None
    targets: Floats | None = None

    def __post_init__(self) -> None:
        require((self.classes is None) != (self.targets is None), "the training rows need classes or targets")
        require(self.readings.ndim == 2 and len(self.readings), "bad training rows")
        require(
            self.groups.shape == self.y.shape == self.readings.shape[:1], "the training rows do not match"
        )

    @property
    def y(self) -> NDArray[Any]:
        """The classes or the targets."""
        y = self.targets if self.classes is None else self.classes
        assert y is not None
        return y
