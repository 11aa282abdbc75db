"""Applying a trained model, with NumPy alone."""
