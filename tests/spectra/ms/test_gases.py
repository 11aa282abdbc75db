"""The fragment matrix, its calibration, totals, and drift in a room's air. The head is emulated."""

import pytest
from gas_head import SPAN, Head, outlet, room

from ionnose.spectra.errors import InputError
from ionnose.spectra.ms import gases
from ionnose.spectra.ms.drift import CORRECTION, DriftTracker, corrected
from ionnose.spectra.ms.gas_calibration import calibrate
from ionnose.spectra.ms.gas_totals import Totals

HOUR_MS = 3_600_000


def fractions_of(head, gas, alcohols=gases.ALCOHOLS, zero=("He", {})):
    made = calibrate(head.scans(zero[1]), head.scans(SPAN), SPAN, zero[0])
    peaks = gases.without_background(gases.read_peaks(head.scan(gas)), made.background)
    return gases.dry_fractions(gases.unmix(peaks, alcohols, made.co2_pattern), made.sensitivities)


@pytest.mark.parametrize("zero", [("He", {}), ("N2", {"N2": 1}), ("Ar", {"Ar": 1})])
def test_a_calibration_finds_even_a_little_co2(zero):
    gas = outlet(our=2, cer=2)
    assert fractions_of(Head(), gas, zero=zero)["CO2"] == pytest.approx(gas["CO2"], rel=0.005)


@pytest.mark.parametrize(
    ("masses", "present", "alcohols"),
    [
        (range(12, 51), {"ethanol": 3, "methanol": 6}, gases.ALCOHOLS),
        ((28, 31, 32, 40, 44, 45), {"ethanol": 3, "methanol": 6}, gases.ALCOHOLS),
        ((28, 31, 32, 40, 44), {"ethanol": 3}, gases.ALCOHOLS),
        ((28, 32, 40, 44, 46), {"ethanol": 3}, gases.ALCOHOLS),
        ((28, 31, 32, 40, 44), {"methanol": 6}, ["methanol"]),
        ((28, 32, 40, 44), {}, gases.ALCOHOLS),
    ],
)
def test_alcohols_get_fractions_where_the_masses_allow_and_leave_oxygen_alone(masses, present, alcohols):
    gas = outlet(our=40, cer=42, **present)
    assert fractions_of(Head(masses=masses), gas, alcohols) == pytest.approx(gas, rel=0.002)


@pytest.mark.parametrize(
    ("zero", "span", "stated", "message"),
    [
        ([{}] * 4, [SPAN] * 9, SPAN, "has 4 valid scans"),
        ([gases.AIR] * 9, [SPAN] * 9, SPAN, "too much for a background"),
        ([SPAN] * 9, [{}] * 9, SPAN, "not swapped"),
        ([{}] * 9, [gases.AIR] * 9, SPAN, "span gas is the one stated"),
        ([{}] * 9, [SPAN] * 9, {"CO2": 0.005, "O2": 0.15}, "said to hold 0.50% of CO2"),
        ([{}] * 9, [SPAN] * 9, {"CO2": 0.05}, "of O2, which its fractions leave out"),
        ([{}] * 9, [SPAN] * 9, gases.AIR, "too little to calibrate on"),
        ([{}] * 9, [SPAN] * 9, {"CO2": 5}, "no mole fraction"),
        ([{}] * 9, [SPAN] * 9, {"Xe": 0.05}, "names 'Xe'"),
        ([{}] * 9, [SPAN | {"CO2": 0.046 + n / 2000} for n in range(9)], SPAN, "span gas was not steady"),
        ([{}] * 9, [*[SPAN] * 4, gases.AIR, *[SPAN] * 4], SPAN, "span gas was not steady"),
        ([{"CO2": 0.01 / 2**n} for n in range(9)], [SPAN] * 9, SPAN, "zero gas was not steady"),
    ],
)
def test_a_gas_that_is_unsteady_or_not_as_stated_is_refused(zero, span, stated, message):
    head = Head(noise=0.002)
    with pytest.raises(InputError, match=message):
        calibrate([*map(head.scan, zero)], [*map(head.scan, span)], stated, "He")


def test_noise_does_not_pass_for_an_unsteady_gas():
    head = Head(noise=0.01)
    for _ in range(30):
        made = calibrate(head.scans({}, 20), head.scans(SPAN, 20), SPAN, "He")
        assert made.sensitivities["CO2"] == pytest.approx(1.15, rel=0.02)


@pytest.mark.parametrize("gain", [1.0, 0.7])
def test_the_rooms_co2_is_no_drift(gain):
    head, tracker = Head(), DriftTracker()
    for scan in head.scans(gases.AIR, 5) + head.scans(room(0.003), 20, gain=gain):
        tracker.update(scan)
    vessel = head.scan(outlet(40, 42), gain, conditions={CORRECTION: tracker.correction()})
    assert corrected(vessel).values == pytest.approx(head.scan(outlet(40, 42)).values, rel=0.005, abs=0)
    assert tracker.drift == pytest.approx(1 / gain - 1, abs=0.01)


def test_a_reference_that_is_rich_in_co2_shows_its_drift():
    head, tracker = Head(), DriftTracker()
    for scan in head.scans(SPAN, 5) + head.scans(SPAN | {"CO2": 0.04}, 20):
        tracker.update(scan)
    assert '"44":1.24' in tracker.correction()


def test_totals_against_a_worked_calculation():
    totals = Totals.starting(0)
    for hour, cer in [(0.5, 10), (1.5, 20), (4.5, 40)]:
        rates = {"cer_mmol_l_h": cer, "our_mmol_l_h": 2 * cer}
        totals = totals.after(round(hour * HOUR_MS), rates, HOUR_MS, is_calibrated=hour > 1)
    # Half an hour at 10, an hour at 15, and a gap of three hours at 30.
    assert list(totals.figures().values()) == [110, 220, 3, 0.5]
    assert "3.0 h without scans" in totals.gap_warning()
    assert totals.calibration_warning()
