"""Simulated fermentations, to feed the emulators."""

from .batch import SCENARIOS, Batch, State
from .dms import Dms
from .drift_tube import DriftTube, GcDriftTube
from .quadrupole import Quadrupole
from .tof import PtrTof

__all__ = ["SCENARIOS", "Batch", "Dms", "DriftTube", "GcDriftTube", "PtrTof", "Quadrupole", "State"]
