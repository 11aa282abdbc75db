import numpy as np
import pytest

from ionnose.spectra.errors import InputError, InvalidScanError
from ionnose.spectra.peak_table import find_peaks
from ionnose.spectra.scan import Axis, Scan

AXES = (Axis.of_channels([28, 44]),)
SCAN = Scan(np.ones(2), AXES, "ms")


@pytest.mark.parametrize("scans", [[], [SCAN], [Scan(np.ones(2), AXES, "gc-ims")]])
def test_unsuitable_scans_can_be_caught_as_bad_input_or_as_invalid(scans):
    with pytest.raises(InputError, match="scans") as raised:
        find_peaks(scans)
    assert isinstance(raised.value, InvalidScanError)


@pytest.mark.parametrize("scans", [SCAN, "run.mea", iter([np.ones(2)])])
def test_anything_but_scans_is_refused(scans):
    with pytest.raises(InputError, match="find_peaks: scans"):
        find_peaks(scans)


def test_a_recipe_of_another_type_is_refused():
    with pytest.raises(InputError, match="find_peaks: recipe"):
        find_peaks([SCAN], {"tof": {}})
