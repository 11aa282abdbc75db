import numpy as np
from scipy.interpolate import CubicSpline

from ionnose.spectra.gcims.resampling import cubic_resampled


def test_resampling_follows_the_cubic_spline():
    image, positions = (
        np.random.default_rng(0).normal(size=(3, 90)).astype(np.float32),
        np.linspace(20.3, 70.9, 40),
    )
    np.testing.assert_allclose(
        cubic_resampled(image, positions), CubicSpline(np.arange(90), image, axis=1)(positions), atol=1e-4
    )
