"""What users of PLS look for: scores, loadings, VIP, and the error against the number of components."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...spectra.numerics.peaks import TINY
from ...spectra.numerics.pls import responses, vip_of
from ...spectra.scan import Floats
from ..learners.pls import Pls, PlsDa, rms_errors_by_components
from ..validation.run import Training


@dataclass(frozen=True)
class PlsDiagnostics:
    """``scores`` are rows × components, and ``loadings`` channels × components.

    ``explained`` is each component's fraction of the channels' variance. ``errors`` starts at one component.
    """

    scores: Floats
    loadings: Floats
    explained: Floats
    vip: Floats
    errors: Floats

    @classmethod
    def of(cls, training: Training) -> Self | None:
        """Repeat a PLS model's final fit, since its bundle keeps only the coefficients."""
        if training.bundle.training.choice.method != "pls":
            return None
        table = training.fit.table
        X = table.X[:, training.bundle.model.selected]
        learner = Pls() if table.is_quantity else PlsDa()
        pls = learner.fit(X, table.y).estimator_
        explained = _explained(X - X.mean(axis=0), pls.x_scores_)
        errors = rms_errors_by_components(X, responses(table.y))
        most = max(pls.n_components, min(X.shape[1], len(X) - 1))
        return cls(pls.x_scores_, pls.x_loadings_, explained, vip_of(pls), errors[:most])

    @property
    def component_count(self) -> int:
        return len(self.explained)


def _explained(centred: Floats, scores: Floats) -> Floats:
    """Project on the scores, which are orthogonal, so that their unit does not matter."""
    directions = scores / np.maximum(np.linalg.norm(scores, axis=0), TINY)
    return np.asarray(np.square(directions.T @ centred).sum(axis=1) / max(np.square(centred).sum(), TINY))
