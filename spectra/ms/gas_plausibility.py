"""Whether a scan can be the off-gas of a vessel, and which of its rates are void if it cannot.

The thresholds are judgements.
"""

from typing import NamedTuple

from .gases import TRACE_FRACTION, ByGas, Peaks, respiration

# No culture changes argon against nitrogen. This factor leaves room for the noise of argon's small peak.
_MAX_INERT_RATIO = 1.5
# A channel is dead below this part of what the inlet gas and the background alone would put on it.
_MIN_LIVE_FRACTION = 0.1
# Even growth on methanol or oil gives back more CO2 than this for the oxygen that it takes.
_MIN_RQ = 0.3
# Of the gas flow: the oxygen that may appear without CO2 being fixed, as a poor calibration can make it seem.
_MAX_STRAY_OXYGEN = 0.04
_MAX_OXYGEN_PER_CO2_FIXED = 2


class Implausible(NamedTuple):
    """Why a scan is not believed, and the figures that cannot be had from it."""

    reason: str
    void: tuple[str, ...] = ("our_mmol_l_h", "cer_mmol_l_h", "rq")


def judge(
    inlet: ByGas, outlet: ByGas, peaks: Peaks, background: Peaks, *, knows_argon: bool
) -> Implausible | None:
    """Return what is wrong with a vessel's scan, if anything.

    Args:
        inlet: The dry mole fractions that go in.
        outlet: Those that were worked out from the scan.
        peaks: The scan's readings, with their background.
        background: That of each mass, if known.
        knows_argon: Whether the head has been seen to respond to argon.
    """
    rates = respiration(inlet, outlet, 1.0)
    uptake = rates["our_mmol_l_h"]
    evolution = rates["cer_mmol_l_h"]
    has_argon = inlet.get("Ar", 0) >= TRACE_FRACTION
    argon_ratio = outlet["Ar"] / outlet["N2"] * inlet["N2"] / inlet["Ar"] if has_argon else 1.0
    unbalanced = Implausible(
        "argon and nitrogen do not read like offgas.inlet. Check it, and masses 28 and 40"
    )
    if knows_argon and argon_ratio > _MAX_INERT_RATIO:
        return unbalanced
    if -uptake > _MAX_STRAY_OXYGEN + _MAX_OXYGEN_PER_CO2_FIXED * max(-evolution, 0):
        return Implausible("more oxygen comes out than offgas.inlet puts in. Check it, and masses 28 and 32")
    # A culture that makes oxygen may fix all of the inlet's CO2.
    least_co2 = 0.0 if -uptake > TRACE_FRACTION else inlet.get("CO2", 0)
    least_co2_reading = background.get(44, 0) + peaks[28] * least_co2 / inlet["N2"]
    is_co2_dead = least_co2_reading > 0 and peaks[44] < _MIN_LIVE_FRACTION * least_co2_reading
    is_oxygen_gone = inlet.get("O2", 0) >= TRACE_FRACTION and uptake > (1 - _MIN_LIVE_FRACTION) * inlet["O2"]
    if is_oxygen_gone and is_co2_dead:
        return Implausible("masses 32 and 44 read next to nothing. Check those channels, and offgas.inlet")
    if is_oxygen_gone and evolution < _MIN_RQ * uptake:
        return Implausible(
            "mass 32 shows next to no oxygen, and too little CO2 for it to have been used. "
            "Check that channel, or set offgas.inlet if the vessel is anaerobic",
            ("our_mmol_l_h", "rq"),
        )
    if knows_argon and argon_ratio < 1 / _MAX_INERT_RATIO:
        return unbalanced
    if is_co2_dead:
        return Implausible(
            "mass 44 reads far less than the inlet gas and the background give. Check that channel",
            ("cer_mmol_l_h", "rq"),
        )
    return None
