import numpy as np
import pytest
from ims_runs import STATES

from ionnose.drivers.simulation import DriftTube
from ionnose.spectra.ims.pickup import pickup_cycles


@pytest.mark.parametrize("method", ["pca", "ica"])
def test_pickup_is_found_by_its_frequency_and_peaks_are_not_taken_for_it(method):
    tube = DriftTube(0)
    spectra = np.array([tube.scan(STATES[n % 3]).values for n in range(60)])
    assert pickup_cycles(spectra, method) == pytest.approx([0.31 * 18], abs=0.02)
