"""The retraining job, and the promotion of its models. It loads scikit-learn, so the daemon never imports it."""

from .job import Retraining, retrain

__all__ = ["Retraining", "retrain"]
