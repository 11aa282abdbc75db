"""What a fitted learner leaves in the bundle. NumPy alone: the daemon never loads scikit-learn."""

from .artmap import Artmap
from .blend import Blend
from .curves import Network, Plane, RadialBasis
from .forest import Forest
from .formula import Formula
from .linear import Linear
from .neighbours import Neighbours
from .pairwise import Pairwise

Classifier = Artmap | Linear | Pairwise | Neighbours | Forest
Regressor = Plane | Network | RadialBasis | Formula | Blend

__all__ = [
    "Artmap",
    "Blend",
    "Classifier",
    "Forest",
    "Formula",
    "Linear",
    "Neighbours",
    "Network",
    "Pairwise",
    "Plane",
    "RadialBasis",
    "Regressor",
]
