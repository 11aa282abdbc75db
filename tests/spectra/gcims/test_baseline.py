import numpy as np
from pybaselines import Baseline

from ionnose.spectra.gcims.baseline import asymmetric_least_squares


def test_the_baseline_equals_pybaselines():
    image = np.random.default_rng(0).normal(size=(300, 35)).cumsum(axis=0)
    theirs = [Baseline().asls(column, lam=1e5, p=0.01, max_iter=9, tol=0)[0] for column in image.T]
    np.testing.assert_allclose(asymmetric_least_squares(image, 1e5, 0.01, 10).T, theirs, atol=1e-6)
