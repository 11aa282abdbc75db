"""Fuzzy ARTMAP (Carpenter, Grossberg, Markuzon, Reynolds and Rosen, IEEE Trans. Neural Networks 3, 1992)."""

import numpy as np
from sklearn.utils import check_random_state

from ...spectra.scan import Floats, Indices
from ..predictors import Artmap
from .artmap_core import fit_voter
from .base import Learner
from .parameters import check_choice, check_integer, check_number, check_seed


class FuzzyArtmap(Learner):
    """Fuzzy ARTMAP with fast learning and match tracking, on features that it scales to 0..1 itself.

    What a network learns depends on the order of the rows, so several networks each see another order and
    vote. A class's fraction of the votes is its probability. See Carpenter, Grossberg, Markuzon, Reynolds and
    Rosen, IEEE Trans. Neural Networks 3, 1992.

    Args:
        vigilance: The baseline vigilance ρ, from 0 to 1. The higher it is, the smaller the categories.
        alpha: The choice parameter α, above 0.
        n_voters: The number of networks, at least 1.
        shuffle: If false, the first voter takes the rows in the order given.
        random_state: Seed for the orders, or ``None`` for new ones at each fit.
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

    def _check_parameters(self) -> None:
        check_number(self, "vigilance", allow_zero=True, maximum=1)
        check_number(self, "alpha", allow_zero=False)
        check_integer(self, "n_voters")
        check_choice(self, "shuffle", (True, False))
        check_seed(self)

    def _fit(self, X: Floats, classes: Indices) -> Artmap:
        random = check_random_state(self.random_state)
        orders = [random.permutation(len(X)).astype(np.intp) for _ in range(self.n_voters)]
        if not self.shuffle:
            orders[0] = np.arange(len(X))
        minimum, span = feature_ranges(X)
        points = (X - minimum) / span
        vigilance = float(self.vigilance)
        alpha = float(self.alpha)
        voters = []
        for order in orders:
            categories = fit_voter(points, classes, order, vigilance, alpha)
            # Copied, or each voter would keep alive buffers with room for one category a row.
            voters.append([array.copy() for array in categories])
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
