"""Carrying a model over drift, or to another instrument, with a few standards. It loads scikit-learn."""

from .result import Adaptation, StandardResult
from .run import adapt

__all__ = ["Adaptation", "StandardResult", "adapt"]
