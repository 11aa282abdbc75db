import numpy as np
import pytest

from ionnose.spectra.tof.flight_axis import counts_up_to


def test_rebinning_conserves_counts():
    values = np.random.default_rng(0).poisson(5, 1000)
    cells = np.diff(counts_up_to(values, np.linspace(-0.5, 999.5, 317)))
    assert (cells.sum(), cells.min() >= 0) == (pytest.approx(values.sum()), True)
