"""Samples made ready for training, and their folds."""
