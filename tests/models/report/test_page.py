from dataclasses import replace

import numpy as np
import pytest
import specimens
from ims_runs import gc_samples

from ionnose.models.recipe import Recipe, ValidationRecipe
from ionnose.models.training import train
from ionnose.spectra.recipe import ChainRecipe, GcImsRecipe

PLAIN = Recipe(method="lda", select="none")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (specimens.samples(each=3), "Too few independent groups"),
        (
            specimens.samples(each=5) + specimens.samples(each=15, seed=1, labels=["air"]),
            "imbalanced: air has 20",
        ),
        ([replace(row, batch=row.label) for row in specimens.samples()], "confounded with batch"),
    ],
)
def test_the_report_warns_in_plain_words(tmp_path, rows, words):
    train(rows, PLAIN, validate=False, report=tmp_path / "r.html")
    assert words in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_report_is_self_contained_and_keeps_labels_as_text(tmp_path):
    rows = [replace(row, label=f"<b>$\\{row.label}$") for row in specimens.samples()]
    train(
        rows,
        Recipe(method="lda", select="rf-rfe", validation=ValidationRecipe(2)),
        report=tmp_path / "r.html",
    )
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert (page.count('<img src="data:image/png'), page.count("src="), "href=" in page) == (4, 4, False)
    assert ("<b>$" in page, "&lt;b&gt;$\\beer$" in page) == (False, True)


def test_peaks_on_the_vip_map_are_those_that_differ_and_get_a_gallery(tmp_path):
    recipe = Recipe(method="pls", select="vip", chain=ChainRecipe(gcims=GcImsRecipe(peaks="vip")))
    model = train(gc_samples(), recipe, validate=False, report=tmp_path / "r.html").model
    retention_s = model.chain.front_end.peaks.retention_s
    assert np.abs(retention_s[:, None] - [24, 36, 58]).min(axis=0).max() < 2
    assert [model.predict(sample).label for sample in gc_samples(1, seed=4)] == ["sterile", "lactic", "yeast"]
    assert "Each chosen peak in each sample" in (tmp_path / "r.html").read_text(encoding="utf-8")
