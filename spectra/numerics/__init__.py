"""Numerical methods that several techniques share."""
