"""Gas fractions from the best calibration at hand, and how far they can be trusted.

The zero gas gives the backgrounds, and the span gas the sensitivities. The reference stream renews those of the
gases that it is rich in: oxygen uptake is a small difference between large fractions, and needs that.
Thresholds for which no source is given are judgements.
"""

from statistics import fmean, median
from typing import NamedTuple

import msgspec

from ...drivers.base import Memory
from ...spectra.errors import InvalidScanError
from ...spectra.ms import gas_plausibility, gases
from ...spectra.ms.gas_plausibility import Implausible
from ...spectra.ms.gases import KEY_MASSES, ByGas
from ...spectra.scan import Scan
from ..config.offgas import OffGasSettings
from ..store.offgas import Calibrated

# Keys in the driver's memory: the last scans of the reference, what they were measured under, and their sizes.
_CURRENTS = "reference currents"
_BASIS = "reference currents basis"
_SIGNALS = "reference signals"
_REFERENCE_SCANS = 20
# From this much CO2 in the reference, a background of some hundred ppm costs under 3 %, and needs no zero gas.
_MIN_CO2_WITHOUT_ZERO = 0.02
# A reference that reads this much of a gas that it should only have a trace of is another gas.
_MAX_STRAY_FRACTION = 0.015
# Beyond this factor in nitrogen's signal, the gain or the pressure is another, and so may the backgrounds be.
_MAX_SIGNAL_RATIO = 2.0
# Below this part of nitrogen's signal, the head sees little but its own residual gas.
_MIN_SIGNAL_RATIO = 0.05
# If oxygen's or argon's sensitivity has moved by more than this, CO2's cannot be assumed to have stayed.
_MAX_SENSITIVITY_CHANGE = 0.1
_MS_PER_DAY = 86_400_000
_CURE = "Run `ionnose offgas calibrate`"


class Analysis(NamedTuple):
    """Dry mole fractions, if there are any, and why they are not to be trusted, if so."""

    fractions: dict[str, float]
    warning: str | None = None
    implausible: Implausible | None = None


class Analyser:
    """One instrument's calibration. The reference's scans are kept in the driver's memory, to outlast a restart."""

    def __init__(
        self, settings: OffGasSettings, reference_gas: ByGas, calibrated: Calibrated | None, memory: Memory
    ) -> None:
        self.calibrated = calibrated
        self._settings = settings
        self._reference_gas = reference_gas
        self._memory = memory
        calibration = calibrated.calibration if calibrated else None
        self._calibration = calibration
        self._basis = msgspec.json.encode([sorted(reference_gas.items()), calibration]).decode()
        # Format 1 noted no basis, and had no calibrations.
        is_same_basis = memory.get(_BASIS) == self._basis if memory.get(_BASIS) else calibration is None
        rows = msgspec.json.decode(memory.get(_CURRENTS) or "[]") if is_same_basis else []
        self._references = [dict(zip(KEY_MASSES, row, strict=True)) for row in rows]
        self._renewed = self._reference_sensitivities()
        signals = memory.get(_SIGNALS) if is_same_basis else None
        self._signals_by_unit = msgspec.json.decode(signals or "{}", type=dict[str, list[float]])

    @property
    def reference_sensitivities(self) -> ByGas:
        """Those that the last scans of the reference give, if they read like its gas."""
        return self._renewed if all(map(self._is_reference_gas, self._references)) else {}

    def add_reference(self, scan: Scan) -> str | None:
        """Take in a scan of the reference stream. Return why it is of no use, as one of another gas is, if so."""
        try:
            currents, _ = self._currents(scan)
        except InvalidScanError as error:
            return str(error)
        candidates = [*self._references, {gas: currents[gas] / currents["N2"] for gas in KEY_MASSES}]
        alike = [each for each in candidates if self._is_reference_gas(each)]
        # With nothing better, a doubtful reference still gives figures, which are flagged.
        self._references = (alike if alike or self._calibration else candidates)[-_REFERENCE_SCANS:]
        self._renewed = self._reference_sensitivities()
        rows = [list(each.values()) for each in self._references]
        self._memory.set(_CURRENTS, msgspec.json.encode(rows).decode())
        self._memory.set(_BASIS, self._basis)
        is_alike = self._is_reference_gas(currents)
        if is_alike:
            signals = [*self._signals_by_unit.get(scan.unit, []), _signal(gases.read_peaks(scan))]
            self._signals_by_unit = {scan.unit: signals[-_REFERENCE_SCANS:]}
        self._memory.set(_SIGNALS, msgspec.json.encode(self._signals_by_unit).decode())
        return None if is_alike else "the scan does not read like reference.gas"

    def analyse(self, scan: Scan, time_ms: int) -> Analysis:
        """Return the fractions in a vessel's scan, once there is a calibration or a scan of the reference."""
        if scan.fault:
            return Analysis({})
        try:
            currents, mismatch = self._currents(scan)
        except InvalidScanError as error:
            return Analysis({}, str(error))
        if not (self._calibration or self._references):
            return Analysis({}, "off-gas figures wait for a scan of the reference stream")
        spanned = self._calibration.sensitivities if self._calibration else {}
        measured = spanned | self._renewed
        fractions = gases.dry_fractions(currents, measured)
        implausible = self._judge(scan, fractions, knows_argon="Ar" in measured)
        return Analysis(fractions, mismatch or self.warning(time_ms), implausible)

    def warning(self, time_ms: int) -> str | None:
        """Say why figures of this time lack a usable calibration, if they do."""
        has_rich_reference = self._reference_gas.get("CO2", 0) >= _MIN_CO2_WITHOUT_ZERO
        if self._references and not all(map(self._is_reference_gas, self._references)):
            return "CO2 is not calibrated: the reference stream does not read like reference.gas. Check both"
        if self.calibrated is None:
            if has_rich_reference:
                return None
            return f"CO2 is not calibrated, so CER and RQ may be far off. {_CURE}"
        spanned = self.calibrated.calibration.sensitivities
        if "O2" not in spanned | self._renewed:
            return "O2 is not calibrated, as the span gas had none. Measure a reference stream that has some"
        if has_rich_reference and self._renewed:
            return None
        days = self._settings.calibration_days
        if time_ms - self.calibrated.measured_ms > days * _MS_PER_DAY:
            return f"the calibration of CO2 is over {days:g} days old. {_CURE}"
        for gas, sensitivity in self._renewed.items():
            if abs(sensitivity / spanned.get(gas, sensitivity) - 1) > _MAX_SENSITIVITY_CHANGE:
                return f"the response to {gas} has changed since CO2 was calibrated. {_CURE}"
        return None

    def _judge(self, scan: Scan, fractions: ByGas, *, knows_argon: bool) -> Implausible | None:
        peaks = gases.read_peaks(scan)
        inlet = self._settings.inlet
        can_check_nitrogen = knows_argon and inlet.get("Ar", 0) >= gases.TRACE_FRACTION
        if not can_check_nitrogen and self._against_reference(peaks, scan.unit) < 1 / _MAX_SIGNAL_RATIO:
            return Implausible("the signal is under half of the reference's. Check the inlet, and mass 28")
        calibration = self._calibration
        background = calibration.background if calibration and calibration.unit == scan.unit else {}
        return gas_plausibility.judge(inlet, fractions, peaks, background, knows_argon=knows_argon)

    def _against_reference(self, peaks: gases.Peaks, unit: str) -> float:
        """Return a scan's signal as a part of the reference's usual one, or 1 while that is unknown."""
        signals = self._signals_by_unit.get(unit)
        return _signal(peaks) / median(signals) if signals else 1.0

    def _currents(self, scan: Scan) -> tuple[dict[str, float], str | None]:
        """Return each gas's current, and why the calibration does not fit this scan, if it does not."""
        peaks = gases.read_peaks(scan)
        alcohols = self._settings.alcohols
        calibration = self._calibration
        if calibration is None:
            _require_signal(self._against_reference(peaks, scan.unit))
            return gases.unmix(peaks, alcohols), None
        if scan.unit != calibration.unit:
            return gases.unmix(
                peaks, alcohols
            ), f"the scans' unit has changed since CO2 was calibrated. {_CURE}"
        net = gases.without_background(peaks, calibration.background)
        ratio = _signal(net) / calibration.nitrogen
        _require_signal(ratio)
        mismatch = None
        if not 1 / _MAX_SIGNAL_RATIO < ratio < _MAX_SIGNAL_RATIO:
            mismatch = f"the signal has changed more than twofold since CO2 was calibrated. {_CURE}"
        return gases.unmix(net, alcohols, calibration.co2_pattern), mismatch

    def _is_reference_gas(self, currents: ByGas) -> bool:
        measured = gases.sensitivities(currents, self._reference_gas)
        seen = gases.dry_fractions(currents, {})
        # Argon is left out: a reference that is given as 79 % N2 and 21 % O2 is air all the same.
        return all(
            gases.is_plausible(gas, measured[gas]) if gas in measured else seen[gas] < _MAX_STRAY_FRACTION
            for gas in ("O2", "CO2")
        )

    def _reference_sensitivities(self) -> dict[str, float]:
        if not self._references:
            return {}
        mean = {gas: fmean(each[gas] for each in self._references) for gas in KEY_MASSES}
        measured = gases.sensitivities(mean, self._reference_gas)
        return {gas: value for gas, value in measured.items() if gases.is_plausible(gas, value)}


def _signal(peaks: gases.Peaks) -> float:
    """All gases count, so that a vessel that is poor in nitrogen does not pass for a weak signal."""
    return sum(peaks[mass] / gases.FRAGMENTS[gas][0] for gas, mass in KEY_MASSES.items())


def _require_signal(ratio: float) -> None:
    if ratio < _MIN_SIGNAL_RATIO:
        raise InvalidScanError(
            "there is too little signal for off-gas figures. Check the inlet, or calibrate again"
        )
