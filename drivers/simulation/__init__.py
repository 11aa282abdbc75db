"""Simulated fermentations, to feed the emulators."""

from .batch import SCENARIOS, Batch, State
from .drift_tube import DriftTube, GcDriftTube
from .quadrupole import Quadrupole

__all__ = ["SCENARIOS", "Batch", "DriftTube", "GcDriftTube", "Quadrupole", "State"]
