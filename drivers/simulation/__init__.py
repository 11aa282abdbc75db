"""Simulated fermentations, to feed the emulators."""

from .batch import SCENARIOS, Batch, State
from .quadrupole import Quadrupole

__all__ = ["SCENARIOS", "Batch", "Quadrupole", "State"]
