import numpy as np

from ionnose.spectra.tof.peak_areas import distinct_names


def test_peaks_that_round_to_one_name_stay_distinct():
    assert distinct_names(np.array([21.0221, 21.0224])) == ("21.0221", "21.0224")
