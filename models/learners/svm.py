"""The linear support vector machine."""

from sklearn.svm import SVC

from ...spectra.scan import Floats, Indices
from ..predictors import Pairwise
from .base import Learner
from .parameters import check_number
from .units import decade_unit


class LinearSvm(Learner):
    """A linear support vector machine for each pair of classes, with the classes weighted equally.

    Args:
        cost: The penalty C for a row inside the margin, above 0. Lower values regularise more.

    Attributes:
        estimator_: The fitted ``SVC``, which takes the features divided by ``unit_``.
        unit_: The power of ten nearest to the features' spread, so that ``cost`` means the same in any unit.
    """

    def __init__(self, cost: float = 1.0) -> None:
        self.cost = cost

    def _check_parameters(self) -> None:
        check_number(self, "cost", allow_zero=False)

    def _fit(self, X: Floats, classes: Indices) -> Pairwise:
        self.estimator_ = SVC(C=self.cost, kernel="linear", class_weight="balanced", break_ties=True)
        self.unit_ = decade_unit(X)
        self.estimator_.fit(X / self.unit_, classes)
        # For two classes alone, scikit-learn turns the sign around.
        sign = -1 if len(self.classes_) == 2 else 1
        weights = sign * self.estimator_.coef_.T / self.unit_
        return Pairwise(weights, sign * self.estimator_.intercept_, len(self.classes_))
