"""What is learned from the reference stream: the drift, and the sensitivities for off-gas figures."""

from contextlib import suppress
from dataclasses import replace

import msgspec
import numpy as np

from ...drivers.base import Memory
from ...spectra.errors import InvalidScanError
from ...spectra.ms import gases
from ...spectra.ms.centroids import is_centroided
from ...spectra.ms.drift import CORRECTION, DriftTracker
from ...spectra.ms.unit_mass import to_unit_masses
from ...spectra.recipe import MsRecipe
from ...spectra.scan import Scan
from ..config.monitoring import OffGasSettings, ReferenceSettings
from .readings import Readings

# Keys in the driver's memory.
DRIFT = "reference drift"
_CURRENTS = "reference currents"
# Rates are small differences between large fractions, so their calibration averages over many scans.
_CALIBRATION_SCANS = 20
_MINUTES_PER_HOUR = 60


class Reference:
    """Tracks the reference stream. Its state is kept in the driver's memory, and so outlasts a restart."""

    def __init__(self, settings: ReferenceSettings, offgas: OffGasSettings | None, memory: Memory) -> None:
        self.settings = settings
        self._offgas = offgas
        self._memory = memory
        self._currents: list[list[float]] = msgspec.json.decode(memory.get(_CURRENTS) or "[]")
        self._drift = msgspec.json.decode(memory.get(DRIFT) or "{}", type=DriftTracker)
        self._correction = self._drift.correction()

    def reset(self) -> None:
        self._drift = DriftTracker()
        self._correction = "{}"

    def update(self, scan: Scan, readings: Readings) -> float | None:
        """Return the drift after a scan of the reference. A scan without channels uses the first model's."""
        try:
            channels = _by_mass(scan) if _has_channels(scan) else readings.as_scan()
        except InvalidScanError:
            return None
        if channels is None:
            return None
        if not self._drift.matches(channels):
            self.reset()
        self._drift.update(channels)
        self._correction = self._drift.correction()
        self._memory.set(DRIFT, msgspec.json.encode(self._drift).decode())
        if self._offgas:
            with suppress(InvalidScanError):
                self._add_calibration_scan(channels)
        return self._drift.drift

    def _add_calibration_scan(self, channels: Scan) -> None:
        currents = gases.base_peak_currents(channels)
        relative = (currents / currents[0]).tolist()
        self._currents = [*self._currents, relative][-_CALIBRATION_SCANS:]
        self._memory.set(_CURRENTS, msgspec.json.encode(self._currents).decode())

    def with_correction(self, scan: Scan) -> Scan:
        if not (self.settings.correct and self._drift.baseline and _has_channels(scan)):
            return scan
        return replace(scan, conditions={**scan.conditions, CORRECTION: self._correction})

    def offgas(self, scan: Scan) -> dict[str, float]:
        """Return a vessel's gas fractions and rates, once the reference has been seen."""
        if not (self._offgas and self._currents):
            return {}
        try:
            currents = gases.base_peak_currents(_by_mass(scan))
        except InvalidScanError:
            return {}
        sensitivities = gases.sensitivities(np.mean(self._currents, axis=0), self.settings.gas)
        fractions = gases.dry_fractions(currents, sensitivities)
        flow_l_h = self._offgas.flow_l_min * _MINUTES_PER_HOUR
        flow_mmol_l_h = flow_l_h * gases.MMOL_PER_NORMAL_LITRE / self._offgas.volume_l
        return fractions | gases.respiration(self._offgas.inlet, fractions, flow_mmol_l_h)


def _has_channels(scan: Scan) -> bool:
    return scan.technique in ("ms", "table") and not is_centroided(scan)


def _by_mass(scan: Scan) -> Scan:
    if scan.fault or not _has_channels(scan):
        raise InvalidScanError("the scan is not a list of channels")
    if scan.technique == "ms" and scan.axes[0].channels is None:
        return to_unit_masses(scan, MsRecipe())
    return scan
