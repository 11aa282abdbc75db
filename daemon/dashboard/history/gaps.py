"""Telling a gap in the record from an uneven pace."""

import numpy as np
from numpy.typing import NDArray

from .sources import Times

# A judgement: scans come unevenly, but seldom as late as this many usual intervals.
_GAP_INTERVALS = 4


def after_gaps(first_ms: Times, last_ms: Times, least_ms: int = 0) -> NDArray[np.bool_]:
    """Mark those spans, in the order of time, that follow a pause that is unusual and over ``least_ms``."""
    follows_gap = np.zeros(len(first_ms), dtype=bool)
    pauses_ms = first_ms[1:] - np.maximum.accumulate(last_ms)[:-1]
    if (pauses_ms > 0).any():
        usual_ms = np.quantile(pauses_ms[pauses_ms > 0], 0.5, method="lower")
        follows_gap[1:] = pauses_ms > max(_GAP_INTERVALS * usual_ms, least_ms)
    return follows_gap
