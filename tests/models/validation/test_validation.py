from dataclasses import replace

import msgspec
import numpy as np
import pytest
import specimens
from ims_runs import gc_samples

from ionnose.models.datasets.dataset import Dataset
from ionnose.models.recipe import Recipe, ValidationRecipe
from ionnose.models.training import train
from ionnose.models.validation.splits import make_splits
from ionnose.spectra.errors import InputError
from ionnose.spectra.recipe import ChainRecipe, GcImsRecipe

PLAIN = Recipe(method="lda", select="none")
IN_BATCHES = [
    replace(row, group=str(n // 3), batch=f"day {n // 3 + 5}") for n, row in enumerate(specimens.samples())
]


def validated(rows, recipe=PLAIN, **keys):
    return train(rows, msgspec.structs.replace(recipe, validation=ValidationRecipe(**keys))).training


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ({"repeats": 3}, 15),
        ({"folds": 50}, 8),
        ({"scheme": "leave-one-out"}, 8),
        ({"scheme": "bootstrap"}, 25),
        ({"scheme": "batch"}, 1),
    ],
)
def test_no_group_straddles_a_split(keys, count):
    dataset = Dataset.of(IN_BATCHES, PLAIN)
    splits, _ = make_splits(dataset, ValidationRecipe(**keys), 0)
    assert len(splits) == count
    assert all(
        len(test) and set(dataset.groups[train]).isdisjoint(dataset.groups[test]) for train, test in splits
    )


def test_batches_are_ordered_as_numbers():
    assert (
        validated(IN_BATCHES, scheme="batch").validation.scheme
        == "training on batches day 5 to day 8 and testing on day 9 to day 12"
    )
    with pytest.raises(InputError, match="air0 has no batch"):
        validated(specimens.samples(), scheme="batch")


def test_the_bootstrap_gives_an_interval_around_the_error():
    found = validated(
        specimens.blends(), Recipe(method="pls", select="none"), scheme="bootstrap", repeats=10
    ).validation
    assert 0 < found.interval[0] < found.rmse < found.interval[1] < found.chance / 2


def test_the_permutation_test_tells_signal_from_none():
    noise = [
        replace(row, label="ab"[n % 2]) for n, row in enumerate(specimens.samples(each=12, labels=["air"]))
    ]
    real, none = (
        validated(rows, folds=2, permutations=9).validation.p_value for rows in (specimens.samples(), noise)
    )
    assert (real, none > 0.2) == (0.1, True)


def test_an_outlier_is_named_and_removed_only_on_request():
    rows = specimens.samples()
    rows[4].scans[0].values[20:] *= 9
    kept, removed = (
        train(rows, msgspec.structs.replace(PLAIN, remove_outliers=remove), validate=False)
        for remove in (False, True)
    )
    assert kept.training.outliers == removed.training.outliers == ("beer1",)
    assert (kept.model.predict(rows[4]).status, removed.model.predict(rows[4]).status) == ("ok", "unknown")
    assert train(specimens.samples(), PLAIN, validate=False).training.outliers == ()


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
