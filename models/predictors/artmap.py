"""A committee of fuzzy ARTMAP networks."""

from functools import cached_property

import numpy as np

from ...spectra.scan import Floats, Indices
from ...spectra.stored import Stored, require

# Rows are predicted in blocks, so that an array of rows × categories × features stays near 2 MB.
_BLOCK_VALUES = 1 << 18
# Less than a whole vote, so that it settles a tie and overturns nothing.
_CASTING_VOTE = 0.5


class Artmap(Stored, frozen=True, tag="artmap"):
    """Categories as boxes in the unit cube, onto which ``(X - minimum) / span`` maps the training rows.

    ``lower`` and ``upper`` are the corners, as categories × features: the complement-coded weight is
    ``(lower, 1 - upper)``. Each voter owns the categories from its entry in ``voter_starts`` to the next.
    """

    minimum: Floats
    span: Floats
    lower: Floats
    upper: Floats
    category_classes: Indices
    voter_starts: Indices
    n_classes: int
    alpha: float

    def __post_init__(self) -> None:
        lower = self.lower
        upper = self.upper
        classes = self.category_classes
        starts = self.voter_starts
        require(lower.ndim == 2 and lower.size and lower.shape == upper.shape, "the corners do not pair up")
        require(((lower >= 0) & (lower <= upper) & (upper <= 1)).all(), "a category leaves the unit cube")
        require(self.minimum.shape == self.span.shape == lower.shape[1:], "there is not one range a feature")
        require(np.isfinite(self.minimum + self.span).all() and (self.span > 0).all(), "a range is empty")
        require(classes.dtype.kind == starts.dtype.kind == "i", "classes and voters are not whole numbers")
        require(classes.shape == lower.shape[:1], "there is not one class a category")
        require(((classes >= 0) & (classes < self.n_classes)).all(), "a category has an unknown class")
        require(starts.ndim == 1 and starts.size and starts[0] == 0, "the first category has no voter")
        require((self._voter_sizes > 0).all(), "a voter has no category")
        require(self.alpha > 0, "alpha is not positive")

    @property
    def n_features(self) -> int:
        return len(self.minimum)

    def probabilities(self, X: Floats) -> Floats:
        """Return each class's fraction of the votes, as rows × classes.

        In a tie, a casting vote goes to the class whose voters found the row closest to their categories.
        """
        fractions = np.empty((len(X), self.n_classes))
        block_rows = max(1, _BLOCK_VALUES // self.lower.size)
        for start in range(0, len(X), block_rows):
            block = slice(start, start + block_rows)
            fractions[block] = self._vote(self._choices(X[block]))
        return fractions

    @cached_property
    def _voter_sizes(self) -> Indices:
        return np.diff(self.voter_starts, append=len(self.lower))

    @cached_property
    def _weight_norms(self) -> Floats:
        norms: Floats = self.n_features - (self.upper - self.lower).sum(axis=1)
        return norms

    def _choices(self, X: Floats) -> Floats:
        """Compute ``|x ∧ w| / (α + |w|)``, where ``|x ∧ w|`` is ``|w|`` less the distance to the box."""
        points = np.clip((X - self.minimum) / self.span, 0, 1)[:, None, :]
        outside = np.maximum(self.lower - points, points - self.upper)
        distances = np.maximum(outside, 0, out=outside).sum(axis=2)
        choices: Floats = (self._weight_norms - distances) / (self.alpha + self._weight_norms)
        return choices

    def _vote(self, choices: Floats) -> Floats:
        """Let each voter vote for the class of its first category with the highest choice value."""
        n_categories = choices.shape[1]
        best = np.maximum.reduceat(choices, self.voter_starts, axis=1)
        beaten = choices < np.repeat(best, self._voter_sizes, axis=1)
        contenders = np.where(beaten, n_categories, np.arange(n_categories))
        winners = np.minimum.reduceat(contenders, self.voter_starts, axis=1)
        ballots = self.category_classes[winners][:, :, None] == np.arange(self.n_classes)
        votes: Floats = ballots.sum(axis=1, dtype=np.float64)
        leading = votes == votes.max(axis=1, keepdims=True)
        tied = np.flatnonzero(leading.sum(axis=1) > 1)
        if tied.size:
            closeness = (ballots[tied] * best[tied, :, None]).sum(axis=1)
            closest = np.where(leading[tied], closeness, -np.inf).argmax(axis=1)
            votes[tied, closest] += _CASTING_VOTE
        votes /= votes.sum(axis=1, keepdims=True)
        return votes
