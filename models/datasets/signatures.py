"""A time and a row of numbers for each sample, by which samples are compared before any chain is fitted."""

import math
from collections.abc import Sequence

import numpy as np

from ...spectra.scan import Floats, Sample

# Bounds time and memory. Evenly spaced points of a larger scan tell copies and drift as well as all do.
_MAX_POINTS = 4096
# A relative spread below this is that of floating-point arithmetic.
_ROUNDING_ERROR = 1e-12


def scan_times(samples: Sequence[Sample]) -> Floats | None:
    """Return the time of each sample's first scan in seconds, or ``None`` unless all have one."""
    times = []
    for sample in samples:
        scan = next(iter(sample.scans), None)
        if scan is None or scan.time is None:
            return None
        times.append(scan.time.timestamp())
    return np.array(times)


def signatures(samples: Sequence[Sample]) -> Floats:
    """Return the standardised square roots of each sample's first scan. Scans of unlike sizes give no columns."""
    rows = []
    sizes = set()
    for sample in samples:
        values = next(iter(sample.scans)).values.ravel()
        sizes.add(values.size)
        rows.append(values[:: math.ceil(values.size / _MAX_POINTS)].astype(np.float64))
    if len(sizes) > 1:
        return np.zeros((len(samples), 0))
    roots = np.copysign(np.sqrt(np.abs(rows)), rows)
    roots = roots[:, roots.std(axis=0) > _ROUNDING_ERROR * np.abs(roots).max(axis=0)]
    return np.asarray((roots - roots.mean(axis=0)) / roots.std(axis=0))
