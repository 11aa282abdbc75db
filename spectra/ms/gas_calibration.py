"""A head's backgrounds from a zero gas, and its sensitivities from a span gas.

Thresholds for which no source is given are judgements.
"""

from collections.abc import Sequence

import msgspec
import numpy as np

from ..errors import InputError, InvalidScanError
from ..numerics.peaks import MAD_TO_SIGMA
from ..scan import Floats, Scan
from . import gases
from .gases import ALCOHOLS, ETHANOL_MASSES, FRAGMENTS, KEY_MASSES, TRACE_FRACTION, ByGas

_ZERO_GASES = ("He", "Ar", "N2")

# Fewer cannot show whether a gas was steady.
MIN_SCANS = 5
# Lets pass fractions that were rounded, or that leave out a trace gas.
_FRACTION_SUM_TOLERANCE = 0.01
# Both against the span gas's signal: the change from a period's first third to its last, beyond what noise
# explains, and the standard error of its mean. Each costs the figures about as much.
_MAX_TREND = 0.01
_MAX_STANDARD_ERROR = 0.015
_NOISE_ALLOWANCE_SIGMAS = 3
# The most that a mass may read in the zero gas, against the span gas. Air that leaks in shows at 28 and 32.
# Argon and CO2 are small in a span gas, so an honest background is a larger part of them.
_MAX_BACKGROUND_RATIO = {28: 0.05, 32: 0.05, 40: 0.25, 44: 0.25}
# A gas that reads this much, and is not on the certificate, was forgotten. The argon of air is below.
_MAX_UNDECLARED_FRACTION = 0.02
# Certificates are good to a few percent, so a sensitivity that moves by more than this hints at a wrong entry.
_MAX_UNCONFIRMED_CHANGE = 0.1


class Calibration(msgspec.Struct, frozen=True, kw_only=True):
    """What a zero gas and a span gas showed. It is stored, so never rename a field.

    Attributes:
        unit: That of the scans.
        background: The reading of each mass in the zero gas.
        nitrogen: What pure nitrogen would read at mass 28.
        sensitivities: Against nitrogen, of the gases in the span gas.
        co2_pattern: What CO2 puts on ethanol's masses, in percent of mass 44.
    """

    unit: str
    background: dict[int, float]
    nitrogen: float
    sensitivities: dict[str, float]
    co2_pattern: dict[int, float]


def require_zero_gas(name: str) -> None:
    if name not in _ZERO_GASES:
        raise InputError(f"the zero gas is {name!r}. Use one of: {', '.join(_ZERO_GASES)}.")


def span_fractions(given: ByGas) -> dict[str, float]:
    """Return a span gas's mole fractions, with nitrogen as the balance. Raises ``InputError`` if it cannot serve."""
    known = (*KEY_MASSES, *ALCOHOLS)
    for gas, fraction in given.items():
        if gas not in known:
            raise InputError(f"the span gas names {gas!r}. Use any of: {', '.join(known)}.")
        if not 0 <= fraction < 1:
            raise InputError(
                f"the span gas has {gas} = {fraction:g}, which is no mole fraction. Write 5 % as 0.05."
            )
    fractions = {"N2": 1 - sum(given.values()), **given}
    if fractions["N2"] < TRACE_FRACTION or abs(sum(fractions.values()) - 1) > _FRACTION_SUM_TOLERANCE:
        raise InputError(
            "the span gas must hold nitrogen, and its fractions add up to 1. Leave N2 out to make it the balance."
        )
    if fractions.get("CO2", 0) < TRACE_FRACTION:
        raise InputError(
            f"the span gas has under {TRACE_FRACTION:.1%} of CO2, too little to calibrate on. "
            "Use a mixture like the off-gas, such as 5 % CO2, 15 % O2 and 1 % Ar in nitrogen."
        )
    return fractions


def calibrate(zero: Sequence[Scan], span: Sequence[Scan], span_gas: ByGas, zero_gas: str) -> Calibration:
    """Calibrate on the scans of two steady gases.

    Args:
        zero: Scans of the zero gas, in the order of time.
        span: Scans of the span gas, likewise.
        span_gas: Its dry mole fractions. Nitrogen is the balance unless given.
        zero_gas: What the zero gas is. The background at its own mass cannot be seen, and counts as none.

    Raises:
        InputError: There are too few scans, a gas was not steady, or it does not read like what it is said to be.
    """
    require_zero_gas(zero_gas)
    fractions = span_fractions(span_gas)
    zero_series = _series("zero", zero)
    span_series = _series("span", span)
    units = {scan.unit for scan in (*zero, *span)}
    if len(units) > 1:
        raise InputError(f"the scans are in several units: {sorted(units)}. Measure both gases alike.")
    zero_series.pop(KEY_MASSES.get(zero_gas, 0), None)
    background = {mass: float(values.mean()) for mass, values in zero_series.items()}
    span_peaks = {mass: float(values.mean()) for mass, values in span_series.items()}
    _check_zero(background, span_peaks, fractions, zero_gas)
    net = gases.without_background(span_peaks, background)
    for gas, mass in KEY_MASSES.items():
        if fractions.get(gas, 0) >= TRACE_FRACTION:
            _check_steady("span", mass, span_series[mass], net[mass])
            if mass in zero_series:
                _check_steady("zero", mass, zero_series[mass], net[mass])
    alcohols = [alcohol for alcohol in ALCOHOLS if fractions.get(alcohol)]
    currents = gases.unmix(net, alcohols)
    sensitivities = gases.sensitivities(currents, fractions)
    _check_span(currents, sensitivities, fractions)
    isotopes = [] if "ethanol" in alcohols else [mass for mass in ETHANOL_MASSES if mass in net]
    return Calibration(
        unit=units.pop(),
        background=background,
        nitrogen=currents["N2"] / fractions["N2"],
        sensitivities=sensitivities,
        co2_pattern={mass: 100 * max(net[mass], 0) / net[44] for mass in isotopes},
    )


def require_agreement(new: Calibration, span_gas: ByGas, last: ByGas, reference: ByGas) -> None:
    """Raise ``InputError`` if a calibration is far from what is known of the head.

    Args:
        new: The calibration.
        span_gas: The mole fractions that it was made with.
        last: The sensitivities of the last calibration, if any.
        reference: Those that the reference stream gives. Being newer they come first, but for argon's,
            whose background may not have been subtracted.
    """
    for gas in KEY_MASSES:
        is_of_reference = gas in reference and gas != "Ar"
        known = reference if is_of_reference else last
        if gas not in known or gas not in new.sensitivities:
            continue
        ratio = new.sensitivities[gas] / known[gas]
        if abs(ratio - 1) > _MAX_UNCONFIRMED_CHANGE:
            source = "the reference stream" if is_of_reference else "the last calibration"
            raise InputError(
                f"the span gas is said to hold {span_gas[gas]:.2%} of {gas}, but by {source} it reads like "
                f"{span_gas[gas] * ratio:.2%}: over {_MAX_UNCONFIRMED_CHANGE:.0%} apart. Check its certificate. "
                "If that is right, repeat with --accept-change (accept_change in Python)."
            )


def _series(role: str, scans: Sequence[Scan]) -> dict[int, Floats]:
    """Return the readings of each mass that all the scans have."""
    if len(scans) < MIN_SCANS:
        raise InputError(
            f"the {role} gas has {len(scans)} valid scans, and needs {MIN_SCANS} or more. Measure it for longer."
        )
    try:
        peaks = [gases.read_peaks(scan) for scan in scans]
    except InvalidScanError as error:
        raise InputError(
            f"a scan of the {role} gas cannot be used: {error}. Check what is scanned."
        ) from error
    shared = [mass for mass in gases.MASSES if all(mass in each for each in peaks)]
    return {mass: np.array([each[mass] for each in peaks]) for mass in shared}


def _check_zero(background: gases.Peaks, span: gases.Peaks, fractions: ByGas, zero_gas: str) -> None:
    for gas, mass in KEY_MASSES.items():
        is_in_span = fractions.get(gas, 0) >= TRACE_FRACTION
        if is_in_span and span[mass] <= 0:
            raise InputError(f"the span gas gives no signal at mass {mass}. Check its period, and the inlet.")
        limit = _MAX_BACKGROUND_RATIO[mass] * span[mass] if is_in_span else TRACE_FRACTION * span[28]
        if background.get(mass, 0) > limit:
            raise InputError(
                f"mass {mass} ({gas}) reads {background[mass]:.3g} in the zero gas, against {span[mass]:.3g} in "
                f"the span gas: too much for a background. Check that the zero gas is pure {zero_gas}, that the "
                "span gas is the one stated, that the periods are not swapped, and that no air leaks in."
            )


def _check_steady(role: str, mass: int, values: Floats, signal: float) -> None:
    third = len(values) // 3
    trend = abs(values[-third:].mean() - values[:third].mean())
    # From the steps between scans, so that a trend or a switch of gas does not pass for noise.
    steps = np.diff(values)
    noise = MAD_TO_SIGMA * np.median(np.abs(steps - np.median(steps))) / np.sqrt(2)
    if trend > _MAX_TREND * signal + _NOISE_ALLOWANCE_SIGMAS * noise * np.sqrt(2 / third):
        raise InputError(
            f"the {role} gas was not steady: mass {mass} moved by {trend / signal:.1%} of the span gas's signal. "
            "Let the line flush for longer, and take a later period."
        )
    scatter = values.std(ddof=1) / signal
    if scatter / np.sqrt(len(values)) > _MAX_STANDARD_ERROR:
        raise InputError(
            f"the {role} gas was not steady: mass {mass} scatters by {scatter:.1%} of the span gas's signal. "
            "Check that the period holds one gas only, or measure for longer."
        )


def _check_span(currents: ByGas, sensitivities: ByGas, fractions: ByGas) -> None:
    for gas, sensitivity in sensitivities.items():
        if not gases.is_plausible(gas, sensitivity):
            seen = fractions[gas] * sensitivity / FRAGMENTS[gas][0]
            raise InputError(
                f"the span gas is said to hold {fractions[gas]:.2%} of {gas}, but reads like {seen:.2%}. "
                "Check its certificate, and that it was connected during that period."
            )
    for gas, seen in gases.dry_fractions(currents, sensitivities).items():
        if gas not in sensitivities and seen > _MAX_UNDECLARED_FRACTION:
            raise InputError(
                f"the span gas reads like {seen:.0%} of {gas}, which its fractions leave out. "
                "Add it, or check for a leak of air."
            )
