"""The steps that all techniques share: background, normalisation, transform and scaling."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from ..channels import channel_mz, channel_name, list_channels
from ..errors import InputError
from ..front_end import FrontEnd
from ..recipe import ChainRecipe, Normalisation, Scaling, Transform
from ..scan import Floats
from ..stored import Stored, require

# With fewer, the total is made by the very channels that differ between classes.
_CHANNELS_FOR_A_TOTAL = 10


class Scaler(Stored, frozen=True):
    """Brings readings to comparable levels. Every method takes one row or a matrix of rows."""

    background: Floats | None
    normalise: Normalisation
    reference: int | None
    transform: Transform
    log_floor: float
    centre: Floats
    spread: Floats

    def __post_init__(self) -> None:
        shape = self.centre.shape
        require(len(shape) == 1 and self.spread.shape == shape and (self.spread > 0).all(), "bad scaling")
        require(self.background is None or self.background.shape == shape, "bad background")
        require(self.normalise != "reference" or self.reference in range(shape[0]), "bad reference channel")
        require(self.log_floor > 0, "bad floor of the logarithm")

    @classmethod
    def fit(cls, rows: Floats, blanks: Floats, front_end: FrontEnd, recipe: ChainRecipe) -> Self:
        """Learn from training rows, and from the rows of blank samples if there are any."""
        channels = front_end.channels
        intensities = bool(-rows[rows < 0].sum() <= 0.01 * rows[rows > 0].sum())
        spectrum = len(channels) >= _CHANNELS_FOR_A_TOTAL and not np.isnan(channel_mz(channels[0]))
        normalise: Normalisation = "total" if intensities and spectrum and front_end.closed else "none"
        transform: Transform = "sqrt" if intensities else "none"
        normalise = normalise if recipe.normalise == "auto" else recipe.normalise
        transform = transform if recipe.transform == "auto" else recipe.transform
        background = blanks.mean(axis=0) if len(blanks) else None
        reference = _reference_position(recipe, channels)

        normalised = _normalised(rows, background, normalise, reference)
        normalised = normalised[np.isfinite(normalised).all(axis=1)]
        if not len(normalised):
            raise InputError(f'no scan has a signal to divide by. Change normalise = "{normalise}".')
        positive = normalised[normalised > 0]
        log_floor = float(np.quantile(positive, 0.01)) if len(positive) else 1.0
        centre, spread = _scaling(_transformed(normalised, transform, log_floor), recipe.scale)
        return cls(background, normalise, reference, transform, log_floor, centre, spread)

    def normalised(self, rows: Floats) -> Floats:
        """Subtract the background and normalise. A row with nothing positive to divide by becomes NaN."""
        return _normalised(rows, self.background, self.normalise, self.reference)

    def scaled(self, normalised: Floats) -> Floats:
        """Transform and scale what ``normalised`` gave."""
        return (_transformed(normalised, self.transform, self.log_floor) - self.centre) / self.spread

    def unscaled(self, scaled: Floats) -> Floats:
        """Undo ``scaled``."""
        values = scaled * self.spread + self.centre
        if self.transform == "log":
            return np.exp(values) - self.log_floor
        return values * np.abs(values) if self.transform == "sqrt" else values

    def divisor_channels(self) -> list[int]:
        """Return the positions of the channels that normalisation reads."""
        if self.reference is not None:
            return [self.reference]
        return [] if self.normalise == "none" else list(range(len(self.centre)))


def _reference_position(recipe: ChainRecipe, channels: Sequence[str]) -> int | None:
    if recipe.reference is None:
        return None
    name = channel_name(recipe.reference)
    if name not in channels:
        raise InputError(
            f"the recipe's reference is {name}, which the data lack. Choose from: {list_channels(channels)}."
        )
    return channels.index(name)


def _normalised(rows: Floats, background: Floats | None, how: Normalisation, reference: int | None) -> Floats:
    if background is not None:
        rows = rows - background
    if how == "none":
        return rows
    if reference is not None:
        divisor = rows[..., reference, None]
    elif how == "total":
        divisor = rows.sum(axis=-1, keepdims=True)
    else:
        divisor = rows.max(axis=-1, keepdims=True)
    return rows / np.where(divisor > 0, divisor, np.nan)


def _transformed(rows: Floats, how: Transform, log_floor: float) -> Floats:
    if how == "sqrt":
        # Noise about zero is signed; clipping it would turn it into a bias.
        return np.copysign(np.sqrt(np.abs(rows)), rows)
    if how == "log":
        return np.log(np.maximum(rows, 0) + log_floor)
    return rows


def _scaling(rows: Floats, how: Scaling) -> tuple[Floats, Floats]:
    if how == "none":
        return np.zeros(rows.shape[1]), np.ones(rows.shape[1])
    centre = rows.min(axis=0) if how == "range" else rows.mean(axis=0)
    spread = np.ptp(rows, axis=0) if how == "range" else rows.std(axis=0)
    # A constant channel takes the typical spread, so that a change in it is measured in the data's own unit.
    varies = spread > 1e-12 * np.abs(rows).max(axis=0)
    spread = np.where(varies, spread, np.median(spread[varies]) if varies.any() else 1.0)
    return centre, np.sqrt(spread) if how == "pareto" else spread
