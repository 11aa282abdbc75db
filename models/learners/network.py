"""A small neural network for a quantity."""

import warnings

from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from ...spectra.scan import Floats
from ..predictors import Network, Plane
from .base import QuantityLearner
from .parameters import check_integer, check_number, check_seed
from .units import decade_unit

# Stopping early is part of what keeps the fit smooth. The number is a judgement.
_MAX_ITERATIONS = 300


class NeuralNetwork(QuantityLearner):
    """A multilayer perceptron with one hidden layer of tanh units. Scale the features first.

    Args:
        n_hidden: The number of hidden units, at least 1.
        decay: The L2 penalty on the weights, at least 0. The target is standardised, so it means the same
            in any unit.
        random_state: Seed for the initial weights, or ``None`` for new ones at each fit.

    Attributes:
        estimator_: The fitted ``MLPRegressor``, which predicts the standardised target from the features
            divided by ``unit_``.
        unit_: The power of ten nearest to the features' spread.
    """

    def __init__(self, n_hidden: int = 8, decay: float = 1.0, random_state: int | None = 0) -> None:
        self.n_hidden = n_hidden
        self.decay = decay
        self.random_state = random_state

    def _check_parameters(self) -> None:
        check_integer(self, "n_hidden")
        check_number(self, "decay", allow_zero=True)
        check_seed(self)

    def _fit(self, X: Floats, y: Floats) -> Network:
        mean = float(y.mean())
        deviation = float(y.std()) or 1.0
        self.unit_ = decade_unit(X)
        self.estimator_ = MLPRegressor(
            hidden_layer_sizes=(self.n_hidden,),
            activation="tanh",
            solver="lbfgs",
            alpha=self.decay,
            max_iter=_MAX_ITERATIONS,
            random_state=self.random_state,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            self.estimator_.fit(X / self.unit_, (y - mean) / deviation)
        hidden_weights, output_weights = self.estimator_.coefs_
        hidden_biases, output_bias = self.estimator_.intercepts_
        output = Plane(deviation * output_weights[:, 0], mean + deviation * float(output_bias[0]))
        return Network(hidden_weights / self.unit_, hidden_biases, output)
