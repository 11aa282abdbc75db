"""The steps that all techniques share: background, normalisation, transform and scaling.

Thresholds for which no source is given are empirical.
"""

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
_MIN_CHANNELS_FOR_TOTAL = 10
# Intensities go below zero only by noise. Data with more negative signal than this are something else.
_MAX_NEGATIVE_FRACTION = 0.01
# The offset that keeps the logarithm finite is a small value in the data's own unit.
_LOG_FLOOR_QUANTILE = 0.01
# A relative spread below this is that of floating-point arithmetic.
_ROUNDING_ERROR = 1e-12


class Scaler(Stored, frozen=True):
    """Background subtraction, normalisation, transform and scaling. Every method takes one row or a matrix of rows."""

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
        """Fit to training rows, and from the rows of blank samples if there are any."""
        channels = front_end.channels
        normalise, transform = _resolve_auto(rows, front_end, recipe)
        background = blanks.mean(axis=0) if len(blanks) else None
        reference = _reference_position(recipe, channels)

        normalised = _normalised(rows, background, normalise, reference)
        normalised = normalised[np.isfinite(normalised).all(axis=1)]
        if not len(normalised):
            raise InputError(f'no scan has a signal to divide by. Change normalise = "{normalise}".')
        positive = normalised[normalised > 0]
        log_floor = float(np.quantile(positive, _LOG_FLOOR_QUANTILE)) if len(positive) else 1.0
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


def _resolve_auto(rows: Floats, front_end: FrontEnd, recipe: ChainRecipe) -> tuple[Normalisation, Transform]:
    """Return the recipe's normalisation and transform, with ``auto`` decided by the kind of data."""
    channels = front_end.channels
    are_intensities = -rows[rows < 0].sum() <= _MAX_NEGATIVE_FRACTION * rows[rows > 0].sum()
    is_spectrum = len(channels) >= _MIN_CHANNELS_FOR_TOTAL and not np.isnan(channel_mz(channels[0]))
    normalise = recipe.normalise
    if normalise == "auto":
        normalise = "total" if are_intensities and is_spectrum and front_end.closed else "none"
    transform = recipe.transform
    if transform == "auto":
        transform = "sqrt" if are_intensities else "none"
    return normalise, transform


def _reference_position(recipe: ChainRecipe, channels: Sequence[str]) -> int | None:
    if recipe.reference is None:
        return None
    name = channel_name(recipe.reference)
    if name not in channels:
        raise InputError(
            f"the recipe's reference is {name}, which the data lack. Choose from: {list_channels(channels)}."
        )
    return channels.index(name)


def _normalised(
    rows: Floats, background: Floats | None, method: Normalisation, reference: int | None
) -> Floats:
    if background is not None:
        rows = rows - background
    if method == "none":
        return rows
    if reference is not None:
        divisor = rows[..., reference, None]
    elif method == "total":
        divisor = rows.sum(axis=-1, keepdims=True)
    else:
        divisor = rows.max(axis=-1, keepdims=True)
    return rows / np.where(divisor > 0, divisor, np.nan)


def _transformed(rows: Floats, method: Transform, log_floor: float) -> Floats:
    if method == "sqrt":
        # Noise about zero is signed; clipping it would turn it into a bias.
        return np.copysign(np.sqrt(np.abs(rows)), rows)
    if method == "log":
        return np.log(np.maximum(rows, 0) + log_floor)
    return rows


def _scaling(rows: Floats, method: Scaling) -> tuple[Floats, Floats]:
    if method == "none":
        return np.zeros(rows.shape[1]), np.ones(rows.shape[1])
    centre = rows.min(axis=0) if method == "range" else rows.mean(axis=0)
    spread = np.ptp(rows, axis=0) if method == "range" else rows.std(axis=0)
    # A constant channel takes the typical spread, so that a change in it is measured in the data's own unit.
    varies = spread > _ROUNDING_ERROR * np.abs(rows).max(axis=0)
    typical_spread = np.median(spread[varies]) if varies.any() else 1.0
    spread = np.where(varies, spread, typical_spread)
    if method == "pareto":
        spread = np.sqrt(spread)
    return centre, spread
