import pytest

from ionnose.spectra.ims.mobility import mobility_constant


def test_reduced_mobility_by_a_worked_example():
    tube = {
        "tube_length_mm": 100.0,
        "drift_voltage_v": 5000.0,
        "temperature_c": 54.63,
        "pressure_kpa": 101.325,
    }
    # 10² cm² / (5000 V × 0.008 s) = 2.5, at 1.2 times the standard temperature.
    assert mobility_constant(tube) / 8 == pytest.approx(2.5 / 1.2)
    assert (mobility_constant({"rip_k0": 2.06}, 8.0), mobility_constant({}, 8.0)) == (16.48, None)
