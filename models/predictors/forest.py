"""Decision trees, all walked at once."""

import numpy as np

from ...spectra.scan import Floats, Indices
from ...spectra.stored import Stored, require


class Forest(Stored, frozen=True, tag="forest"):
    """The nodes of all trees in one list. A node's ``children`` come after it, and those of a leaf are itself.

    ``shares`` is nodes × classes: the fraction of each class among the training rows that reached the node.
    """

    roots: Indices
    children: Indices
    feature: Indices
    threshold: Floats
    shares: Floats
    n_features: int

    def __post_init__(self) -> None:
        n_nodes = len(self.threshold)
        require(
            self.children.shape == (n_nodes, 2) and self.feature.shape == self.threshold.shape == (n_nodes,),
            "bad trees",
        )
        require(
            self.shares.ndim == 2
            and len(self.shares) == n_nodes
            and self.roots.ndim == 1
            and self.roots.size,
            "bad trees",
        )
        require(
            ((self.children >= np.arange(n_nodes)[:, None]) & (self.children < n_nodes)).all(),
            "a tree has a loop",
        )
        require(((self.roots >= 0) & (self.roots < n_nodes)).all(), "a tree has no root")
        require(
            ((self.feature >= 0) & (self.feature < self.n_features)).all(), "a tree reads an unknown feature"
        )

    @property
    def n_classes(self) -> int:
        return int(self.shares.shape[1])

    def probabilities(self, X: Floats) -> Floats:
        """Return the mean over the trees of each leaf's class fractions, as rows × classes."""
        # scikit-learn compares in single precision.
        values = X.astype(np.float32)
        rows = np.arange(len(X))[:, None]
        nodes = np.tile(self.roots, (len(X), 1))
        while True:
            goes_right = values[rows, self.feature[nodes]] > self.threshold[nodes]
            next_nodes = self.children[nodes, goes_right.astype(np.intp)]
            if np.array_equal(next_nodes, nodes):
                return np.asarray(self.shares[nodes].mean(axis=1))
            nodes = next_nodes
