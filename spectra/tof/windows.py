"""Which spectra of a file are of the sample, and which of the background before and after it.

Thresholds for which no source is given are empirical.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..numerics.peaks import robust_sd
from ..scan import Axis, Scan
from .ions import SOURCE_IONS, exact_mz

# Fewer cannot show two levels.
_MIN_SPECTRA = 8
# The upper level must exceed the lower by this fraction, and by this many times the noise.
_MIN_RISE = 0.15
_MIN_RISE_SNR = 10.0
# On a logarithmic scale from the lower level (0) to the upper (1), few spectra may lie between these.
_LOWER_LEVEL = 0.3
_UPPER_LEVEL = 0.7
_MAX_FRACTION_BETWEEN = 0.25
# A spectrum is of the sample once it has risen this far toward the plateau.
_ONSET_FRACTION = 0.6


def sample_window(scans: Iterable[Scan]) -> NDArray[np.bool_]:
    """Mark the spectra in which the sum of all but the source's ions is on its upper level.

    A file that does not switch between two levels, starting or ending on the lower, is all sample.
    """
    trace = np.array(
        [scan.values @ _sample_ion_mask(scan.axes[0]) if scan.values.size else np.nan for scan in scans]
    )
    everything = np.ones(len(trace), dtype=bool)
    valid = trace[np.isfinite(trace) & (trace > 0)]
    if len(valid) < _MIN_SPECTRA:
        return everything
    # The second highest and lowest, so that one odd spectrum sets neither level.
    low, high = np.sort(valid)[[1, -2]]
    levels = np.log(valid / low) / max(np.log(high / low), 1e-12)
    noise_limit = _MIN_RISE_SNR * robust_sd(np.diff(valid)) / np.sqrt(2)
    stands_out = high - low > max(_MIN_RISE * low, noise_limit)
    two_levels = np.mean((levels > _LOWER_LEVEL) & (levels < _UPPER_LEVEL)) < _MAX_FRACTION_BETWEEN
    starts_or_ends_low = min(levels[0], levels[-1]) < _LOWER_LEVEL
    if not (stands_out and two_levels and starts_or_ends_low):
        return everything
    plateau = float(np.median(valid[levels > 0.5]))
    return np.asarray(trace > low + _ONSET_FRACTION * (plateau - low))


@lru_cache(maxsize=4)
def _sample_ion_mask(axis: Axis) -> NDArray[np.float32]:
    source = [round(exact_mz(formula)) for formula in SOURCE_IONS]
    return (~np.isin(np.round(axis.values), source)).astype(np.float32)
