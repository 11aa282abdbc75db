"""Decision trees, all walked at once."""

import numpy as np

from ...spectra.scan import Floats, Indices
from ...spectra.stored import Stored, require


class Forest(Stored, frozen=True, tag="forest"):
    """The nodes of all trees in one list. A node's ``children`` come after it, and those of a leaf are itself."""

    roots: Indices
    children: Indices
    feature: Indices
    threshold: Floats
    shares: Floats
    n_features: int

    def __post_init__(self) -> None:
        nodes = len(self.threshold)
        require(
            self.children.shape == (nodes, 2) and self.feature.shape == self.threshold.shape == (nodes,),
            "bad trees",
        )
        require(
            self.shares.ndim == 2 and len(self.shares) == nodes and self.roots.ndim == 1 and self.roots.size,
            "bad trees",
        )
        require(
            ((self.children >= np.arange(nodes)[:, None]) & (self.children < nodes)).all(),
            "a tree has a loop",
        )
        require(((self.roots >= 0) & (self.roots < nodes)).all(), "a tree has no root")
        require(
            ((self.feature >= 0) & (self.feature < self.n_features)).all(), "a tree reads an unknown feature"
        )

    @property
    def n_classes(self) -> int:
        return int(self.shares.shape[1])

    def probabilities(self, X: Floats) -> Floats:
        # scikit-learn compares in single precision.
        values, rows = X.astype(np.float32), np.arange(len(X))[:, None]
        nodes = np.tile(self.roots, (len(X), 1))
        while True:
            following = self.children[
                nodes, (values[rows, self.feature[nodes]] > self.threshold[nodes]).astype(np.intp)
            ]
            if np.array_equal(following, nodes):
                return np.asarray(self.shares[nodes].mean(axis=1))
            nodes = following
