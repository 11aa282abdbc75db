"""The released place of a public name."""

from .retraining.trajectory import relearn_trajectory

__all__ = ["relearn_trajectory"]
