"""Step 2: dropping channels that repeat a better one."""

import numpy as np

from ...spectra.scan import Floats, Indices
from ..recipe import Collinearity, ThreeStepSettings

_INDISPENSABLE_GAIN = 4.0
_RANKED_EVERY = 4


def distinct(X: Floats, separations: Floats, settings: ThreeStepSettings) -> Indices:
    """Keep columns, which come best first, that are not collinear with one already kept.

    One outlying class can fill the top of the ranking, and make all its channels collinear. So three places
    in four go to the channel that does most for the classes that are still close, by ``separations`` (pairs
    of classes × columns). It may be collinear if it parts two classes far better than all those kept.
    """
    unit = directions(X, settings.collinearity)
    fresh = np.ones(X.shape[1], dtype=bool)
    parted = np.ones((len(separations), 1))
    kept: list[int] = []
    while len(kept) < settings.max_candidates:
        if len(kept) % _RANKED_EVERY == 0 and fresh.any():
            column = int(fresh.argmax())
        else:
            eligible = fresh | (separations > _INDISPENSABLE_GAIN * parted).any(axis=0)
            if not eligible.any():
                break
            column = int(np.where(eligible, (1 / (parted + separations)).sum(axis=0), np.inf).argmin())
        kept.append(column)
        parted[:, 0] += separations[:, column]
        fresh &= np.minimum(np.abs(unit[:, column] @ unit), 1.0) <= settings.max_collinearity
        fresh[column] = False
    return np.array(kept, dtype=np.intp)


def directions(X: Floats, measure: Collinearity) -> Floats:
    """Scale columns to unit length. Their products are then the paper's eq. 6, or correlations if centred."""
    columns = X - X.mean(axis=0) if measure == "correlation" else X
    lengths = np.linalg.norm(columns, axis=0)
    unit: Floats = columns / np.where(lengths > 0, lengths, 1.0)
    return unit
