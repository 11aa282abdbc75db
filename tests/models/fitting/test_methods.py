import msgspec
import numpy as np
import pytest
import specimens

from ionnose.models.bundle import Bundle
from ionnose.models.recipe import GeneticSettings, Recipe
from ionnose.models.training import train
from ionnose.spectra.recipe import ChainRecipe

BRIEF_GP = GeneticSettings(population=30, generations=10, runs=2)
RANKINGS = ["vip", "rf-rfe", "sffs", "correlation", "mutual-information", "rank-products"]


def quick(**keys):
    return msgspec.structs.replace(specimens.QUICK, **keys)


@pytest.mark.parametrize("method", ["auto", "pls", "pca-lda-knn", "pda", "forest", "svm"])
def test_each_classifier_goes_through_a_bundle_to_the_right_labels(method):
    model = Bundle.from_bytes(train(specimens.samples(), quick(method=method), validate=False).data).model
    new = specimens.samples(each=3, seed=1)
    assert [model.predict(sample).label for sample in new] == [sample.label for sample in new]


@pytest.mark.parametrize("select", RANKINGS)
def test_each_selection_finds_the_planted_channels_for_classes_and_for_a_quantity(select):
    for rows, planted in ((specimens.samples(), {"4", "12", "21"}), (specimens.blends(), {"4", "12"})):
        choice = train(
            rows, Recipe(method="pls", select=select, max_features=3), validate=False
        ).training.choice
        assert len(planted & set(choice.frequency)) >= len(planted) - 1
        assert set(list(choice.ranking)[:2]) <= planted
        assert max(choice.frequency.values()) > 0.5


@pytest.mark.parametrize("method", ["auto", "pls", "mlp", "rbf", "gp"])
def test_each_method_predicts_a_quantity_with_an_interval(method):
    model = train(
        specimens.blends(), quick(method=method, quantity="beer", gp=BRIEF_GP), validate=False
    ).model
    new = specimens.blends(seed=1)
    predictions = [model.predict(sample) for sample in new]
    assert np.std(
        [prediction.value - sample.target for prediction, sample in zip(predictions, new, strict=True)]
    ) < (15 if method == "gp" else 6)
    assert (
        np.mean([a.interval[0] <= s.target <= a.interval[1] for a, s in zip(predictions, new, strict=True)])
        > 0.7
    )
    assert (model.quantity, predictions[0].label) == ("beer", None)


@pytest.mark.parametrize("method", ["auto", "gp"])
def test_constant_and_duplicate_channels_do_no_harm(method):
    rows = specimens.blends()
    for row in rows:
        row.scans[0].values[[0, 1, 2]] = 0, 1e-10, row.scans[0].values[3]
    model = train(
        rows, quick(method=method, gp=BRIEF_GP, chain=ChainRecipe(normalise="none")), validate=False
    ).model
    assert model.predict(rows[20]).value == pytest.approx(rows[20].target, abs=8)
