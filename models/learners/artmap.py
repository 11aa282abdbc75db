"""Fuzzy ARTMAP (Carpenter, Grossberg, Markuzon, Reynolds and Rosen, IEEE Trans. Neural Networks 3, 1992)."""

from numbers import Integral, Real

import numpy as np
from sklearn.utils import check_random_state, check_scalar

from ...spectra.scan import Floats, Indices
from ..predictors import Artmap
from .artmap_core import fit
from .base import Learner


class FuzzyArtmap(Learner):
    """Fuzzy ARTMAP with fast learning and match tracking, on features that it scales to 0..1 itself.

    What a network learns depends on the order of the rows, so ``n_voters`` networks each see another order
    and vote. A class's share of the votes is its probability. With ``shuffle=False`` the first voter takes
    the rows as given. ``vigilance`` (ρ, 0 to 1) limits the size of a category, and ``alpha`` is the choice
    parameter.
    """

    def __init__(
        self,
        vigilance: float = 0.0,
        alpha: float = 1.0,
        n_voters: int = 25,
        shuffle: bool = True,
        random_state: int | None = 0,
    ) -> None:
        self.vigilance = vigilance
        self.alpha = alpha
        self.n_voters = n_voters
        self.shuffle = shuffle
        self.random_state = random_state

    def _learn(self, X: Floats, classes: Indices) -> Artmap:
        check_scalar(self.vigilance, "vigilance", Real, min_val=0, max_val=1)
        check_scalar(self.alpha, "alpha", Real, min_val=0, include_boundaries="neither")
        check_scalar(self.n_voters, "n_voters", Integral, min_val=1)
        random = check_random_state(self.random_state)
        orders = [random.permutation(len(X)).astype(np.intp) for _ in range(self.n_voters)]
        if not self.shuffle:
            orders[0] = np.arange(len(X))
        minimum, span = feature_ranges(X)
        points, vigilance, alpha = (X - minimum) / span, float(self.vigilance), float(self.alpha)
        # Copied, or each voter would hold on to room for a category a row.
        voters = [[part.copy() for part in fit(points, classes, o, vigilance, alpha)] for o in orders]
        lower, upper, _, category_classes = zip(*voters, strict=True)
        return Artmap(
            minimum=minimum,
            span=span,
            lower=np.concatenate(lower),
            upper=np.concatenate(upper),
            category_classes=np.concatenate(category_classes),
            voter_starts=np.cumsum([0, *map(len, lower[:-1])]),
            n_classes=len(self.classes_),
            alpha=alpha,
        )


def feature_ranges(X: Floats) -> tuple[Floats, Floats]:
    """Return the minimum and the span that take each column to 0..1. A constant column goes to 0."""
    span = np.ptp(X, axis=0)
    return X.min(axis=0), np.where(span > 0, span, 1.0)
