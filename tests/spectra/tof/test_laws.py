import numpy as np
import pytest

from ionnose.spectra.tof.laws import best_law


def test_a_curved_axis_gets_a_curved_law_which_is_not_followed_past_its_calibrants():
    flight = np.linspace(6, 12, 8)
    straight, curved = (best_law(flight, flight**2 + bend * flight, np.full(8, 2.5)) for bend in (0, 0.1))
    assert (straight.name, curved.name) == ("square-root", "quadratic")
    assert np.abs(curved.errors_ppm).max() < 0.01
    assert np.diff(np.sqrt(curved.mz_at(np.array([13.0, 16, 19]))), 2) == pytest.approx(0, abs=1e-9)
