"""What a model's report says of its sources, its mistakes and its PLS components."""

from dataclasses import replace

import numpy as np
import pytest
import specimens

from ionnose.drivers.files import read_samples
from ionnose.models.datasets.dataset import Dataset
from ionnose.models.recipe import Recipe
from ionnose.models.report.pls import PlsDiagnostics
from ionnose.models.training import train
from ionnose.models.validation.run import train_on
from ionnose.spectra.recipe import ChainRecipe

PLS = Recipe(method="pls", select="none", chain=ChainRecipe(normalise="none", transform="none"))


def test_a_report_names_its_table_and_a_planted_wrong_label(tmp_path):
    samples = specimens.samples()
    samples[0] = replace(samples[0], name="<i>swapped", label="beer")
    table = specimens.write_table(tmp_path / "Würze.csv", samples)
    train(read_samples(table), PLS, report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<li>Würze.csv, saved 2" in page
    mistakes = page.split('id="mistakes"')[1].split("</table>")[0]
    assert "<td>&lt;i&gt;swapped</td><td>beer</td>" in mistakes
    assert "cider3" not in mistakes
    assert "The highest VIP" in page


def test_the_pls_that_is_drawn_is_the_model_itself():
    training = train_on(Dataset.of(specimens.blends(), PLS), PLS, validate=False, jobs=1, progress=None)
    pls = PlsDiagnostics.of(training)
    table = training.fit.table
    centred = table.X - table.X.mean(axis=0)
    slopes, *_ = np.linalg.lstsq(pls.scores, table.y - table.y.mean())
    np.testing.assert_allclose(pls.scores @ slopes, centred @ training.bundle.model.task.predictor.weights)
    residual = centred - pls.scores @ pls.loadings.T
    assert pls.explained.sum() == pytest.approx(1 - np.square(residual).sum() / np.square(centred).sum())
    assert np.square(pls.vip).mean() == pytest.approx(1)
    assert pls.errors[pls.component_count - 1] <= 1.01 * pls.errors.min()
