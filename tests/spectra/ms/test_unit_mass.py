import numpy as np
import pytest

from ionnose.spectra.errors import InvalidScanError
from ionnose.spectra.ms.unit_mass import to_unit_masses
from ionnose.spectra.recipe import MsRecipe
from ionnose.spectra.scan import Axis, Scan

MZ = np.linspace(1, 100, 991)
HEIGHTS = {2: 3.0, 14: 6.0, 18: 20.0, 28: 100.0, 29: 0.8, 32: 25.0, 40: 1.2, 44: 9.0, 84: 4.0}


def analog(offset=0.0, tilt=0.0, heights=HEIGHTS):
    signal = np.random.default_rng(0).normal(0, 0.002, len(MZ))
    for mass, height in heights.items():
        signal += height * np.exp(-0.5 * ((MZ - mass - offset - tilt * mass) / 0.17) ** 2)
    return Scan(signal, (Axis("mz", "Th", MZ),), "ms")


@pytest.mark.parametrize(("offset", "tilt"), [(0, 0), (0.44, 0), (-0.44, 0), (-0.4, 0.008), (0.1, 0.0038)])
def test_heights_are_recovered_on_a_shifted_and_tilted_axis(offset, tilt):
    reduced = to_unit_masses(analog(offset, tilt), MsRecipe())
    assert reduced.axes[0].channels == tuple(map(str, range(1, 101)))
    np.testing.assert_allclose(reduced.values[np.array(list(HEIGHTS)) - 1], list(HEIGHTS.values()), rtol=0.08)


def test_without_calibration_a_shift_loses_height_and_leaks_into_the_neighbour():
    reduced = to_unit_masses(analog(0.44), MsRecipe(calibrate=False))
    assert reduced.values[27] < 75
    assert reduced.values[28] > 20


def test_noise_alone_is_read_where_it_is():
    noise = analog(heights={})
    np.testing.assert_array_equal(
        to_unit_masses(noise, MsRecipe()).values, to_unit_masses(noise, MsRecipe(calibrate=False)).values
    )


def test_a_gap_makes_the_scan_invalid():
    scan = analog()
    scan.values[500] = np.nan
    with pytest.raises(InvalidScanError, match="a number at every point"):
        to_unit_masses(scan, MsRecipe())
