import numpy as np
import pytest

from ionnose.spectra.chain.chain import Chain, prepare
from ionnose.spectra.errors import InputError
from ionnose.spectra.recipe import ChainRecipe, ImsRecipe
from ionnose.spectra.scan import Axis, Sample, Scan

AXIS = Axis("drift", "ms", np.arange(1200) * 0.015)
# The last three are a peak's width apart, so that they merge into one hump.
CENTRES_MS = np.array([7.7, 9.0, 9.15, 9.3])
PURE = np.exp2(-4 * ((AXIS.values - CENTRES_MS[:, None]) * 60 / CENTRES_MS[:, None]) ** 2)


def mixtures(seed):
    random = np.random.default_rng(seed)
    amounts = random.uniform([0.8, 0, 0, 0], [1.2, 0.4, 0.4, 0.4], (60, 4))
    return amounts, [Scan(random.normal(row @ PURE, 0.003), (AXIS,), "ims") for row in amounts]


def learned(**keys):
    recipe = ChainRecipe(ims=ImsRecipe(**keys))
    return Chain.fit(prepare([Sample("s", mixtures(0)[1], "x")], recipe, lambda *_: None), recipe)[0]


@pytest.mark.parametrize("how", ["als", "lasso"])
def test_overlapping_components_are_recovered_in_new_spectra(how):
    chain, (planted, scans) = learned(mcr=how), mixtures(1)
    found = np.array([reading.values for reading in map(chain.follow(), scans)])
    assert [float(name[:-2]) for name in chain.channels] == pytest.approx(CENTRES_MS, abs=0.05)
    assert np.corrcoef(planted.T, found.T)[:4, 4:].diagonal().min() > 0.98


def test_named_interferents_are_fitted_but_left_out():
    chain, (planted, scans) = learned(mcr="lasso", interferents_ms=(7.7, 9.15)), mixtures(1)
    found = np.array([reading.values for reading in map(chain.follow(), scans)])
    assert np.corrcoef(planted[:, [1, 3]].T, found.T)[:2, 2:].diagonal().min() > 0.98
    with pytest.raises(InputError, match=r"components at 7\."):
        learned(mcr="als", interferents_ms=(14.0,))
