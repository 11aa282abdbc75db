import msgspec
import numpy as np
import pytest
import specimens
from specimens import scan

from ionnose.models.inference.tasks import Calibration
from ionnose.models.recipe import GeneticSettings
from ionnose.models.training import train
from ionnose.spectra.recipe import ChainRecipe


def quick(**keys):
    return msgspec.structs.replace(specimens.QUICK, **keys)


@pytest.mark.parametrize("method", ["pls", "gp"])
def test_an_input_far_outside_training_is_flagged_and_finite(method):
    recipe = quick(
        method=method, chain=ChainRecipe(normalise="none"), gp=GeneticSettings(operators="nonlinear", runs=2)
    )
    model = train(specimens.blends(), recipe, validate=False).model
    prediction = model.follow()(scan(specimens.blends()[0].scans[0].values * 1e12))
    assert (
        prediction.status,
        "far outside" in prediction.reason,
        np.isfinite(prediction.interval).all(),
    ) == (
        "unknown",
        True,
        True,
    )


def test_calibration_makes_confidence_mean_what_it_says():
    random = np.random.default_rng(0)
    predicted = random.integers(2, size=1000)
    truth = np.where(random.random(1000) < 0.8, predicted, 1 - predicted)
    assert Calibration.fit(np.eye(2)[predicted], truth, 1000).apply(np.array([1.0, 0]))[0] == pytest.approx(
        0.8, abs=0.03
    )
