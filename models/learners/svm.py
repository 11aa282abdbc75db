"""The linear support vector machine."""

from sklearn.svm import SVC

from ...spectra.scan import Floats, Indices
from ..predictors import Pairwise
from .base import Learner


class LinearSvm(Learner):
    """One machine for each two classes. ``cost`` is the price of a row inside the margin."""

    def __init__(self, cost: float = 1.0) -> None:
        self.cost = cost

    def _learn(self, X: Floats, classes: Indices) -> Pairwise:
        self.estimator_ = SVC(C=self.cost, kernel="linear", class_weight="balanced", break_ties=True).fit(
            X, classes
        )
        # For two classes alone, scikit-learn turns the sign around.
        sign = -1 if len(self.classes_) == 2 else 1
        return Pairwise(sign * self.estimator_.coef_.T, sign * self.estimator_.intercept_, len(self.classes_))
