"""Genetic programming for quantities (after Gilbert and colleagues)."""
