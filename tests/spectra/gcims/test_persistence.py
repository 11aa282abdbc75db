import numpy as np
import pytest
from scipy import ndimage

from ionnose.spectra.gcims.persistence import persistence


@pytest.mark.parametrize("floor", [-9.0, 0.5])
def test_persistence_equals_labelling_every_level_in_turn(floor):
    image = np.random.default_rng(1).normal(size=(24, 31))
    expected, alive = {}, set()
    for level in np.sort(image[image > floor])[::-1]:
        islands, count = ndimage.label(image >= level, np.ones((3, 3)))
        summits = set(ndimage.maximum_position(image, islands, range(1, count + 1)))
        expected |= {gone: image[gone] - level for gone in alive - summits}
        alive = summits
    expected |= {summit: image[summit] - floor for summit in alive}
    rows, columns, heights = persistence(image, floor)
    assert dict(zip(zip(rows, columns, strict=True), heights, strict=True)) == pytest.approx(expected)
    assert (np.diff(heights) <= 0).all()
