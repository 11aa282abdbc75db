"""What is learned from the reference stream about the instrument's drift."""

from dataclasses import replace

import msgspec

from ...drivers.base import Memory
from ...spectra.errors import InvalidScanError
from ...spectra.ms.drift import CORRECTION, DriftTracker
from ...spectra.ms.gases import by_mass, has_channels
from ...spectra.scan import Scan
from ..config.monitoring import ReferenceSettings
from .readings import Readings

# Keys in the driver's memory.
DRIFT = "reference drift"
_SEEN_MS = "reference seen"
_MS_PER_HOUR = 3_600_000


class Reference:
    """Tracks the reference stream. Its state is kept in the driver's memory, and so outlasts a restart."""

    def __init__(self, settings: ReferenceSettings, memory: Memory) -> None:
        self.settings = settings
        self._memory = memory
        self._drift = msgspec.json.decode(memory.get(DRIFT) or "{}", type=DriftTracker)
        self._correction = self._drift.correction()

    def reset(self) -> None:
        self._drift = DriftTracker()
        self._correction = "{}"

    def update(self, scan: Scan, readings: Readings) -> float | None:
        """Return the drift after a scan of the reference. A scan without channels uses the first model's."""
        try:
            channels = by_mass(scan) if has_channels(scan) else readings.as_scan()
        except InvalidScanError:
            return None
        if channels is None:
            return None
        if not self._drift.matches(channels):
            self.reset()
        self._drift.update(channels)
        self._correction = self._drift.correction()
        self._memory.set(DRIFT, msgspec.json.encode(self._drift).decode())
        return self._drift.drift

    def note_usable_scan(self, time_ms: int) -> None:
        self._memory.set(_SEEN_MS, str(time_ms))

    def absence(self, time_ms: int) -> str | None:
        """Say for how long the reference has been missed, if too long. At first, that counts from this call."""
        if self._memory.get(_SEEN_MS) is None:
            self.note_usable_scan(time_ms)
        age_h = (time_ms - int(self._memory.get(_SEEN_MS) or time_ms)) / _MS_PER_HOUR
        if age_h <= self.settings.max_age_h:
            return None
        return f"the reference stream has had no usable scan for {age_h:.1f} h. Check its valve and its gas"

    def with_correction(self, scan: Scan) -> Scan:
        if not (self.settings.correct and self._drift.baseline and has_channels(scan)):
            return scan
        return replace(scan, conditions={**scan.conditions, CORRECTION: self._correction})
