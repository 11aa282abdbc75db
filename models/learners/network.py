"""A small neural network for a quantity."""

import warnings

from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from ...spectra.scan import Floats
from ..predictors import Network, Plane
from .base import QuantityLearner


class NeuralNetwork(QuantityLearner):
    """One hidden layer. The target is standardised, so that ``decay`` means the same in any unit."""

    def __init__(self, n_hidden: int = 8, decay: float = 1.0, random_state: int | None = 0) -> None:
        self.n_hidden = n_hidden
        self.decay = decay
        self.random_state = random_state

    def _learn(self, X: Floats, y: Floats) -> Network:
        mean, spread = float(y.mean()), float(y.std()) or 1.0
        self.estimator_ = MLPRegressor(
            hidden_layer_sizes=(self.n_hidden,),
            activation="tanh",
            solver="lbfgs",
            alpha=self.decay,
            max_iter=300,
            random_state=self.random_state,
        )
        with warnings.catch_warnings():
            # Stopping early is part of what keeps it smooth.
            warnings.simplefilter("ignore", ConvergenceWarning)
            self.estimator_.fit(X, (y - mean) / spread)
        (hidden, output), (biases, offset) = self.estimator_.coefs_, self.estimator_.intercepts_
        return Network(hidden, biases, Plane(spread * output[:, 0], mean + spread * float(offset[0])))
