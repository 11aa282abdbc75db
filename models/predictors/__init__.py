"""What a fitted learner leaves in the bundle. NumPy alone: the daemon never loads scikit-learn."""

from .artmap import Artmap
from .linear import Linear

Classifier = Artmap | Linear

__all__ = ["Artmap", "Classifier", "Linear"]
