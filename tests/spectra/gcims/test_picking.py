import numpy as np
from ims_runs import gc_samples

from ionnose.spectra.gcims.picking import analyse, quadrant_threshold
from ionnose.spectra.recipe import GcImsRecipe


def test_the_quadrant_threshold_is_the_mean_of_four():
    image = np.zeros((4, 4))
    image[0, 0], image[0, 3], image[3, 0] = 2, 4, 10
    assert quadrant_threshold(image) == (1 + 2 + 5 + 0) / 4
    strong, weak = (
        len(analyse(gc_samples(1)[2].scans[0], GcImsRecipe(threshold=how)).peaks)
        for how in ("quadrants", "noise")
    )
    assert 0 < strong < weak
