"""A vote of the nearest training rows, after a linear projection."""

import numpy as np

from ...spectra.scan import Floats, Indices
from ...spectra.stored import Stored, require


class Neighbours(Stored, frozen=True, tag="neighbours"):
    """``points`` are the training rows times ``projection``, and the nearest ``count`` of them vote."""

    projection: Floats
    points: Floats
    point_classes: Indices
    n_classes: int
    count: int

    def __post_init__(self) -> None:
        require(self.projection.ndim == 2, "bad projection")
        require(self.points.shape == self.point_classes.shape + self.projection.shape[1:], "bad neighbours")
        require(((self.point_classes >= 0) & (self.point_classes < self.n_classes)).all(), "bad neighbours")
        require(0 < self.count <= len(self.points), "bad number of neighbours")

    @property
    def n_features(self) -> int:
        return len(self.projection)

    def probabilities(self, X: Floats) -> Floats:
        """Return each class's fraction of the nearest points, as rows × classes."""
        # Squared distances, less the row's own squared length, which does not change their order.
        distances = np.square(self.points).sum(axis=1) - 2 * X @ self.projection @ self.points.T
        nearest = np.argsort(distances, axis=1, kind="stable")[:, : self.count]
        ballots = self.point_classes[nearest][:, :, None] == np.arange(self.n_classes)
        return np.asarray(ballots.mean(axis=1))
