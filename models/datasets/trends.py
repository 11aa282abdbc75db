"""Whether the rows of a sorted table drift in their order, in a way that could pass for the class or the target."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from ...spectra.scan import Floats

# The chance that a table without drift shows a trend in any of its channels.
_FALSE_ALARM_RATE = 0.01
# A trend continues if its slope over the whole table is within this factor of that within the classes.
# One that starts afresh in each of two classes is a quarter as steep over both.
_MAX_SLOPE_RATIO = 2.0
# In rows. Less than this is rounding: the order then follows from the targets, and cannot be told from them.
_MIN_FREE_ORDER = 1e-6


def has_trend(signatures: Floats, y: NDArray[Any]) -> bool:
    """Tell whether a channel follows the order of the rows among like classes or targets, and across them too."""
    design = np.vander(y - y.mean(), 2) if y.dtype.kind == "f" else np.eye(y.max() + 1)[y]
    order = np.arange(len(y)) - (len(y) - 1) / 2
    both = np.column_stack([order, signatures])
    residuals = both - design @ np.linalg.lstsq(design, both, rcond=None)[0]
    free_order = residuals[:, 0]
    freedom = len(y) - design.shape[1] - 1
    if freedom < 1 or not signatures.size or free_order.std() < _MIN_FREE_ORDER:
        return False
    within = free_order @ residuals[:, 1:] / (free_order @ free_order)
    overall = order @ signatures / (order @ order)
    noise = np.square(residuals[:, 1:] - np.outer(free_order, within)).sum(axis=0) / freedom
    critical = stats.t.isf(_FALSE_ALARM_RATE / 2 / signatures.shape[1], freedom)
    is_clear = np.abs(within) > critical * np.sqrt(noise / (free_order @ free_order))
    if y.dtype.kind == "f":
        # A curved response to sorted targets follows their order too, but then the target adds to what that explains.
        without_target = np.square(signatures - np.outer(order, overall)).sum(axis=0)
        is_clear &= without_target < (freedom + critical**2) * noise
    ratios = overall[is_clear] / within[is_clear]
    return bool(((ratios > 1 / _MAX_SLOPE_RATIO) & (ratios < _MAX_SLOPE_RATIO)).any())
