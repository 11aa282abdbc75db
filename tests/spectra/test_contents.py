import numpy as np
import pytest

from ionnose.spectra.contents import describe
from ionnose.spectra.errors import InputError
from ionnose.spectra.ms.centroids import centroid_scan
from ionnose.spectra.scan import Scan

DAMAGED = Scan.damaged("ms", "cut short")


def test_the_range_of_centroids_covers_all_spectra_and_a_damaged_scan_is_not_counted():
    light = centroid_scan(np.array([18.0, 44.0]), np.ones(2), {})
    heavy = centroid_scan(np.array([28.0, 32.0, 91.0]), np.ones(3), {})
    contents = describe([DAMAGED, light, heavy])
    assert (contents.spectra, contents.points, contents.intensity_sum) == (2, 3, 5.0)
    assert (contents.axes[0].first, contents.axes[0].last) == (18.0, 91.0)


@pytest.mark.parametrize("scans", [[], [DAMAGED], DAMAGED, "run.csv", iter([np.ones(2)])])
def test_anything_but_scans_with_values_is_refused(scans):
    with pytest.raises(InputError, match="scans"):
        describe(scans)
