"""Removing all that is not a peak: the RIP with its tail, and then the baseline along retention time."""

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d, grey_opening

from ..numerics.peaks import FWHM_IN_SIGMAS
from ..recipe import GcImsRecipe
from .baseline import asymmetric_least_squares
from .resampling import Image, Upright

_ASYMMETRY = 0.01
_ROUNDS = 8
SMOOTHING_S = 0.5


def flattened(run: Upright, recipe: GcImsRecipe) -> Image:
    """Return the peaks alone, lightly smoothed, on a floor of zero."""
    row_s, column_ms = run.retention_s[1] - run.retention_s[0], run.drift_ms[1] - run.drift_ms[0]
    image = _without_reactant_ions(run) if run.rip_height else run.image
    image = gaussian_filter(
        image, (SMOOTHING_S / row_s, run.peak_width_ms / FWHM_IN_SIGMAS / 2 / column_ms), truncate=3
    )
    # A Whittaker smoother follows changes that take longer than 2π times the fourth root of its stiffness.
    stiffness = (recipe.baseline_s / row_s / (2 * np.pi)) ** 4
    baseline = asymmetric_least_squares(image, stiffness, _ASYMMETRY, _ROUNDS).astype(np.float32)
    # Beside a strong peak the stiff curve swings below the data, which would leave a false peak on each side.
    lower_envelope = grey_opening(image, size=(round(recipe.baseline_s / row_s) | 1, 1), mode="nearest")
    image -= np.maximum(baseline, lower_envelope, out=baseline)
    # That baseline runs along the bottom of the noise, not through its middle.
    sample = image[:: max(1, len(image) // 200)]
    image -= min(np.median(sample), np.median(np.median(sample, axis=0)))
    return np.asarray(image)


def _without_reactant_ions(run: Upright) -> Image:
    """Subtract the median spectrum, scaled in each row to what is left of it.

    An eluting compound takes its charge from the RIP and its long tail, which then dip across the whole row.
    A baseline along retention time would sink into those dips, and leave false peaks between them.
    """
    typical = np.median(run.image[:: max(1, len(run.image) // 200)], axis=0)
    ridge = typical - np.quantile(typical, 0.02)
    on_rip = np.abs(run.drift_ms - (run.rip_ms or 0)) <= run.peak_width_ms
    change = (run.image[:, on_rip] - typical[on_rip]) @ ridge[on_rip] / (ridge[on_rip] @ ridge[on_rip])
    change = gaussian_filter1d(change, 1.0)
    # How far each column follows the RIP's dips: the median ignores the rows where it has a peak of its own.
    dips = np.argsort(change)[: max(5, len(change) // 10)]
    if change[dips].mean() > -0.05:
        return np.asarray(run.image - typical)
    dips = dips[change[dips] < -0.02]
    following = np.quantile((run.image[dips] - typical) / change[dips, None], 0.6, axis=0)
    return np.asarray(
        run.image - typical - np.outer(change, np.clip(following, 0, np.maximum(ridge, 0))), np.float32
    )
