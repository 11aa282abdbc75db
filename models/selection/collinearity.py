"""Step 2: dropping channels that repeat a better one."""

import numpy as np

from ...spectra.scan import Floats, Indices
from ..recipe import Collinearity, ThreeStepSettings

# Both are judgements; docs/selection.md gives the reasons, under the departures from the paper.
# A collinear channel stays if it separates two classes this many times as well as all those kept.
_INDISPENSABLE_GAIN = 4.0
# One place in this many goes to the best-ranked channel that is left.
_RANKED_EVERY = 4


def drop_collinear(X: Floats, separations: Floats, settings: ThreeStepSettings) -> Indices:
    """Keep columns, which come best first, that are not collinear with one already kept.

    One outlying class can fill the top of the ranking, and make all its channels collinear. So three places
    in four go to the channel that does most for the classes that are still close, by ``separations`` (pairs
    of classes × columns). It may be collinear if it separates two classes far better than all those kept.
    """
    unit = unit_columns(X, settings.collinearity)
    independent = np.ones(X.shape[1], dtype=bool)
    separated = np.ones((len(separations), 1))
    kept: list[int] = []
    while len(kept) < settings.max_candidates:
        if len(kept) % _RANKED_EVERY == 0 and independent.any():
            column = int(independent.argmax())
        else:
            eligible = independent | (separations > _INDISPENSABLE_GAIN * separated).any(axis=0)
            if not eligible.any():
                break
            confusion = (1 / (separated + separations)).sum(axis=0)
            column = int(np.where(eligible, confusion, np.inf).argmin())
        kept.append(column)
        separated[:, 0] += separations[:, column]
        collinearity = np.minimum(np.abs(unit[:, column] @ unit), 1.0)
        independent &= collinearity <= settings.max_collinearity
        independent[column] = False
    return np.array(kept, dtype=np.intp)


def unit_columns(X: Floats, measure: Collinearity) -> Floats:
    """Scale columns to unit length. Their products are then the paper's eq. 6, or correlations if centred."""
    columns = X - X.mean(axis=0) if measure == "correlation" else X
    lengths = np.linalg.norm(columns, axis=0)
    unit: Floats = columns / np.where(lengths > 0, lengths, 1.0)
    return unit
