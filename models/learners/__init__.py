"""scikit-learn estimators that export a predictor."""

from ...spectra.errors import InputError
from .artmap import FuzzyArtmap
from .base import Learner
from .lda import ShrinkageLda

__all__ = ["FuzzyArtmap", "Learner", "ShrinkageLda", "make_learner"]


def make_learner(method: str, seed: int) -> Learner:
    """Make the unfitted estimator that a recipe's ``method`` names."""
    if method == "artmap":
        return FuzzyArtmap(random_state=seed)
    if method == "lda":
        return ShrinkageLda()
    raise InputError(f"There is no method {method!r}. Choose artmap or lda.")
