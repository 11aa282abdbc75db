"""scikit-learn estimators that export a predictor."""

from .artmap import FuzzyArtmap
from .base import Learner, QuantityLearner
from .forest import RandomForest
from .knn import PcaLdaKnn
from .lda import ShrinkageLda
from .network import NeuralNetwork
from .pda import PenalisedDiscriminant
from .pls import Pls, PlsDa
from .rbf import RbfNetwork
from .svm import LinearSvm

__all__ = [
    "FuzzyArtmap",
    "Learner",
    "LinearSvm",
    "NeuralNetwork",
    "PcaLdaKnn",
    "PenalisedDiscriminant",
    "Pls",
    "PlsDa",
    "QuantityLearner",
    "RandomForest",
    "RbfNetwork",
    "ShrinkageLda",
]
