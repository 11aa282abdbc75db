import numpy as np

from ionnose.spectra.gcims.matching import Spots, retention_line


def test_retention_times_are_aligned_on_the_peaks_in_common():
    times, drift = np.array([20.0, 45, 80, 130, 200]), np.array([1.1, 1.3, 1.1, 1.5, 1.2])
    reference = Spots(times, drift, np.full(5, 3.0), np.full(5, 0.02))
    moved = Spots(
        np.append(times[1:] * 1.043 - 1.2, 66),
        np.append(drift[1:], 1.3),
        reference.width_s,
        reference.width_drift,
    )
    stretch, shift = retention_line(moved, reference)
    np.testing.assert_allclose(times * stretch + shift, times * 1.043 - 1.2, atol=0.05)
