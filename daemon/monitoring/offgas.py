"""The off-gas figures of each vessel: fractions, rates, and totals since its batch began."""

import threading
from collections.abc import Mapping
from typing import NamedTuple, Self

from sqlite_utils import Database

from ...drivers.base import Memory
from ...spectra.ms import gases
from ...spectra.ms.gas_totals import Totals
from ...spectra.scan import Scan
from ..config.monitoring import Monitoring, ReferenceSettings
from ..config.offgas import OffGasSettings
from ..store import batches, driver_memory, offgas
from ..store.batches import Batch
from .offgas_analyser import Analyser

_MINUTES_PER_HOUR = 60
# Plain "ethanol" is what users call the quantity in the broth, and alarms and metrics find both by name.
FIGURE_NAMES = {alcohol: f"{alcohol}_fraction" for alcohol in gases.ALCOHOLS}


class Figures(NamedTuple):
    """``warning`` says why the values are not to be trusted. ``doubt`` is the part that stops a model too.

    ``fault`` says why the scan gave no rates, or not all; or, on the reference stream, why it was passed over.
    """

    values: Mapping[str, float]
    warning: str | None = None
    doubt: str | None = None
    fault: str | None = None


NO_FIGURES = Figures({})


class OffGas:
    """``measure`` runs in the instrument's thread. Any thread may call ``follow``."""

    def __init__(self, settings: OffGasSettings, reference: ReferenceSettings, memory: Memory) -> None:
        self._settings = settings
        self._reference = reference
        self._memory = memory
        self._analyser = Analyser(settings, reference.gas, None, memory)
        self._batches: list[Batch] = []
        self._totals: dict[str, Totals] = {}
        self._skipped: set[str] = set()
        """The batches whose last scan was of no use."""
        self._lock = threading.Lock()

    @classmethod
    def resume(cls, db: Database, instrument: str, monitoring: Monitoring, memory: Memory) -> Self | None:
        """Continue from what is stored, or return ``None`` if the config asks for no off-gas figures."""
        if not (monitoring.offgas and monitoring.reference):
            return None
        resumed = cls(monitoring.offgas, monitoring.reference, memory)
        resumed.follow(db, instrument)
        return resumed

    def follow(self, db: Database, instrument: str) -> None:
        """Take up the stored calibration and batches. A batch that was dated back gets the totals of its past."""
        calibrated = offgas.active_calibration(db, instrument)
        all_batches = batches.all_of(db, instrument)
        latest = {batch.stream: batch for batch in all_batches}
        with self._lock:
            if calibrated != self._analyser.calibrated:
                self._analyser = Analyser(self._settings, self._reference.gas, calibrated, self._memory)
            self._batches = all_batches
            for batch in latest.values():
                if batch.name not in self._totals:
                    stored = offgas.totals(db, instrument, batch, self._settings.max_gap_ms)
                    self._totals[batch.name] = stored or Totals.starting(batch.start_ms)

    def measure(self, scan: Scan, time_ms: int, reference_warning: str | None = None) -> Figures:
        """Return a vessel's figures. A scan of the reference has none, and renews the calibration.

        ``reference_warning`` is a reason to distrust the calibration that only the reference stream shows.
        """
        with self._lock:
            if scan.stream == self._reference.stream:
                return Figures({}, fault=self._analyser.add_reference(scan))
            fractions, warning, implausible = self._analyser.analyse(scan, time_ms)
            if not fractions:
                self._skip_in_totals(scan.stream, time_ms)
                return Figures({}, warning, warning, warning)
            warning = _joined(warning, reference_warning)
            values = {FIGURE_NAMES.get(gas, gas): fraction for gas, fraction in fractions.items()}
            values |= gases.respiration(self._settings.inlet, fractions, self._flow_mmol_l_h())
            if implausible:
                self._skip_in_totals(scan.stream, time_ms)
                kept = {name: value for name, value in values.items() if name not in implausible.void}
                return Figures(
                    kept, _joined(implausible.reason, warning), implausible.reason, implausible.reason
                )
            totals = self._add_to_totals(scan.stream, time_ms, values, is_calibrated=warning is None)
        if totals is None:
            return Figures(values, warning)
        warning = _joined(warning or totals.calibration_warning(), totals.gap_warning())
        return Figures(values | totals.figures(), warning, totals.gap_warning())

    def _flow_mmol_l_h(self) -> float:
        flow_l_h = self._settings.flow_l_min * _MINUTES_PER_HOUR
        return flow_l_h * gases.MMOL_PER_NORMAL_LITRE / self._settings.volume_l

    def _add_to_totals(
        self, stream: str | None, time_ms: int, rates: Mapping[str, float], *, is_calibrated: bool
    ) -> Totals | None:
        found = self._totals_before(stream, time_ms)
        if found is None:
            return None
        name, totals = found
        self._totals[name] = totals.after(
            time_ms,
            rates,
            self._settings.max_gap_ms,
            is_calibrated=is_calibrated,
            has_skipped=name in self._skipped,
        )
        self._skipped.discard(name)
        return self._totals[name]

    def _skip_in_totals(self, stream: str | None, time_ms: int) -> None:
        if found := self._totals_before(stream, time_ms):
            name, _ = found
            self._skipped.add(name)

    def _totals_before(self, stream: str | None, time_ms: int) -> tuple[str, Totals] | None:
        """Return a batch's name and totals, but not for a file that arrives after a later one."""
        batch = next((batch for batch in reversed(self._batches) if batch.holds(stream, time_ms)), None)
        if batch is None:
            return None
        totals = self._totals.get(batch.name) or Totals.starting(batch.start_ms)
        return (batch.name, totals) if time_ms >= totals.time_ms else None


def _joined(*warnings: str | None) -> str | None:
    return "; ".join(filter(None, warnings)) or None


def calibration_warning(
    db: Database | None, instrument: str, monitoring: Monitoring, time_ms: int
) -> str | None:
    """Say why an instrument's off-gas figures lack a usable calibration. ``db`` is ``None`` before the first run."""
    analyser = stored_analyser(db, instrument, monitoring)
    return analyser.warning(time_ms) if analyser else None


def stored_analyser(db: Database | None, instrument: str, monitoring: Monitoring) -> Analyser | None:
    """Return an instrument's analyser as it was last stored, if the config asks for off-gas figures."""
    if not (monitoring.offgas and monitoring.reference):
        return None
    calibrated = offgas.active_calibration(db, instrument) if db else None
    memory = Memory(driver_memory.load(db, instrument) if db else None)
    return Analyser(monitoring.offgas, monitoring.reference.gas, calibrated, memory)
