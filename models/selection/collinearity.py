"""Step 2: dropping channels that repeat a better one."""

import numpy as np

from ...spectra.scan import Floats, Indices
from .settings import Collinearity


def distinct(X: Floats, ranked: Indices, measure: Collinearity, threshold: float, at_most: int) -> Indices:
    """Walk down ``ranked``, keeping each channel that is not collinear with one already kept.

    ``cosine`` is the paper's eq. 6; ``correlation`` is the same after centring.
    """
    columns = X[:, ranked].T
    if measure == "correlation":
        columns = columns - columns.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(columns, axis=1, keepdims=True)
    directions = columns / np.where(lengths > 0, lengths, 1.0)
    open_places = np.ones(len(ranked), dtype=bool)
    kept: list[int] = []
    while open_places.any() and len(kept) < at_most:
        place = int(open_places.argmax())
        kept.append(place)
        open_places &= np.minimum(np.abs(directions @ directions[place]), 1.0) <= threshold
        open_places[place] = False
    return ranked[kept]
