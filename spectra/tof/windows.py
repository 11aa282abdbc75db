"""Which spectra of a file are of the sample, and which of the background before and after it."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..numerics.peaks import robust_sd
from ..scan import Axis, Scan
from .ions import SOURCE_IONS, exact_mz

_MIN_SPECTRA = 8
_MIN_RISE = 0.15
_RISE_IN_NOISES = 10.0


def sample_window(scans: Iterable[Scan]) -> NDArray[np.bool_]:
    """Mark the spectra in which the sum of all but the source's ions is on its upper level.

    A file that does not switch between two levels, starting or ending on the lower, is all sample.
    """
    trace = np.array(
        [scan.values @ _of_sample(scan.axes[0]) if scan.values.size else np.nan for scan in scans]
    )
    everything, sound = np.ones(len(trace), dtype=bool), trace[np.isfinite(trace) & (trace > 0)]
    if len(sound) < _MIN_SPECTRA:
        return everything
    # The second highest and lowest, so that one odd spectrum sets neither level.
    low, high = np.sort(sound)[[1, -2]]
    logs = np.log(sound / low) / max(np.log(high / low), 1e-12)
    stands_out = high - low > max(_MIN_RISE * low, _RISE_IN_NOISES * robust_sd(np.diff(sound)) / np.sqrt(2))
    two_levels = np.mean((logs > 0.3) & (logs < 0.7)) < 0.25
    if not (stands_out and two_levels and min(logs[0], logs[-1]) < 0.3):
        return everything
    plateau = float(np.median(sound[logs > 0.5]))
    return np.asarray(trace > low + 0.6 * (plateau - low))


@lru_cache(maxsize=4)
def _of_sample(axis: Axis) -> NDArray[np.float32]:
    source = [round(exact_mz(formula)) for formula in SOURCE_IONS]
    return (~np.isin(np.round(axis.values), source)).astype(np.float32)
