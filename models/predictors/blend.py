"""A weighted mean of predictors, each of which sees the channels at another step of the chain."""

from typing import Literal

import numpy as np

from ...spectra.chain.scaling import Scaler
from ...spectra.scan import Floats
from ...spectra.stored import Stored, require
from .curves import Plane, RadialBasis

View = Literal["scaled", "unscaled", "untransformed", "fractions"]
"""The chain's output; that before scaling; that before the transform too; and that as fractions of its total."""


def viewed(X: Floats, scaler: Scaler, view: View) -> Floats:
    """Return the rows that ``scaler`` gave, in another view. A row without a positive total has fractions of 0."""
    if view == "scaled":
        return X
    if view == "unscaled":
        return X * scaler.spread + scaler.centre
    untransformed = scaler.unscaled(X)
    if view == "untransformed":
        return untransformed
    totals = untransformed.sum(axis=1, keepdims=True)
    return untransformed / np.where(totals > 0, totals, np.inf)


class Member(Stored, frozen=True):
    """One predictor of a blend, the view that it was fitted to, and its fraction of the blend's value."""

    view: View
    predictor: Plane | RadialBasis
    weight: float


class Blend(Stored, frozen=True, tag="blend"):
    """The weighted mean of its ``members``. It reads all channels, as ``scaler`` gives them."""

    scaler: Scaler
    members: tuple[Member, ...]

    def __post_init__(self) -> None:
        require(
            all(member.predictor.n_features == self.n_features for member in self.members),
            "a member of the blend does not fit the channels",
        )
        require(np.isclose(sum(member.weight for member in self.members), 1), "the weights do not sum to 1")

    @property
    def n_features(self) -> int:
        return len(self.scaler.centre)

    def values(self, X: Floats) -> Floats:
        total = np.zeros(len(X))
        for member in self.members:
            total += member.weight * member.predictor.values(viewed(X, self.scaler, member.view))
        return total
