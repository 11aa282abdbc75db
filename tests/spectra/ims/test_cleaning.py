import numpy as np
from scipy.signal import savgol_coeffs

from ionnose.spectra.ims.cleaning import savitzky_golay


def test_smoothing_is_savitzky_and_golays():
    np.testing.assert_allclose(savitzky_golay(15), savgol_coeffs(15, 2), atol=1e-12)
