"""Removing all that is not a peak: the RIP with its tail, and then the baseline along retention time.

Thresholds for which no source is given are empirical.
"""

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d, grey_opening

from ..numerics.peaks import FWHM_IN_SIGMAS
from ..recipe import GcImsRecipe
from .baseline import asymmetric_least_squares
from .resampling import Image, Upright, sampled_rows

# The weight of points above the baseline, in asymmetric least squares.
_ASYMMETRY = 0.01
_BASELINE_ITERATIONS = 8
# The standard deviation of the smoothing along retention time: half the narrowest peak's width.
SMOOTHING_S = 0.5
# The level of the median spectrum where it holds no ions.
_FLOOR_QUANTILE = 0.02
# The dips are the tenth of the rows in which the RIP is lowest, and at least this many.
_MIN_DIP_ROWS = 5
# Unless the RIP loses this fraction in them on average, subtracting the median spectrum is enough.
_MIN_MEAN_DIP = 0.05
# A shallower dip is too small to divide by.
_MIN_DIP = 0.02
# Near the median, to ignore the rows in which a column has a peak of its own.
_FOLLOWING_QUANTILE = 0.6


def flattened(run: Upright, recipe: GcImsRecipe) -> Image:
    """Return the peaks alone, lightly smoothed, on a floor of zero."""
    row_s = run.retention_s[1] - run.retention_s[0]
    column_ms = run.drift_ms[1] - run.drift_ms[0]
    image = _without_reactant_ions(run) if run.rip_height else run.image
    sigma_rows = SMOOTHING_S / row_s
    sigma_columns = run.peak_width_ms / FWHM_IN_SIGMAS / 2 / column_ms
    image = gaussian_filter(image, (sigma_rows, sigma_columns), truncate=3)
    # A Whittaker smoother follows changes that take longer than 2π times the fourth root of its stiffness.
    stiffness = (recipe.baseline_s / row_s / (2 * np.pi)) ** 4
    baseline = asymmetric_least_squares(image, stiffness, _ASYMMETRY, _BASELINE_ITERATIONS).astype(np.float32)
    # Beside a strong peak the stiff curve swings below the data, which would leave a false peak on each side.
    lower_envelope = grey_opening(image, size=(round(recipe.baseline_s / row_s) | 1, 1), mode="nearest")
    image -= np.maximum(baseline, lower_envelope, out=baseline)
    # That baseline runs along the bottom of the noise, not through its middle.
    sample = sampled_rows(image)
    image -= min(np.median(sample), np.median(np.median(sample, axis=0)))
    return np.asarray(image)


def _without_reactant_ions(run: Upright) -> Image:
    """Subtract the median spectrum, scaled in each row to what is left of it.

    An eluting compound takes its charge from the RIP and its long tail, which then dip across the whole row.
    A baseline along retention time would sink into those dips, and leave false peaks between them.
    """
    median_spectrum = np.median(sampled_rows(run.image), axis=0)
    ridge = median_spectrum - np.quantile(median_spectrum, _FLOOR_QUANTILE)
    on_rip = np.abs(run.drift_ms - (run.rip_ms or 0)) <= run.peak_width_ms
    change = (
        (run.image[:, on_rip] - median_spectrum[on_rip]) @ ridge[on_rip] / (ridge[on_rip] @ ridge[on_rip])
    )
    change = gaussian_filter1d(change, 1.0)
    # How far each column follows the RIP's dips is measured where they are deepest.
    dips = np.argsort(change)[: max(_MIN_DIP_ROWS, len(change) // 10)]
    if change[dips].mean() > -_MIN_MEAN_DIP:
        return np.asarray(run.image - median_spectrum)
    dips = dips[change[dips] < -_MIN_DIP]
    following = np.quantile(
        (run.image[dips] - median_spectrum) / change[dips, None], _FOLLOWING_QUANTILE, axis=0
    )
    following = np.clip(following, 0, np.maximum(ridge, 0))
    return np.asarray(run.image - median_spectrum - np.outer(change, following), np.float32)
