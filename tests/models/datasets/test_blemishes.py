from dataclasses import replace

import numpy as np
import pytest
import specimens

from ionnose.models.datasets.dataset import Dataset
from ionnose.models.recipe import Recipe
from ionnose.models.training import train

PLAIN = Recipe(method="lda", select="none")


@pytest.mark.parametrize(
    ("plain", "variant"),
    [("1", "1.0"), ("0.5", "0,50"), ("caf\xe9", "cafe\u0301"), ("a b", "a \xa0b "), ("x", "\u200bx")],
)
def test_two_spellings_are_one_name(plain, variant):
    names = [variant, "10", plain, "10"] * 2
    rows = [
        replace(row, label=name, batch=name) for row, name in zip(specimens.samples(), names, strict=False)
    ]
    dataset = Dataset.of(rows, PLAIN)
    assert dataset.samples_by_class == {plain: 4, "10": 4}
    assert {sample.batch for sample in dataset.samples} == {plain, "10"}
    assert ascii(variant) in dataset.repairs[0]


@pytest.mark.parametrize(
    ("each", "cells", "shape", "named"),
    [
        (8, [(4, 3)], (23, 30), "samples have missing values, and were left out: beer1."),
        (8, [(row, 6) for row in range(9)], (24, 29), "channels have missing values, and were left out: 7."),
        (8, [(4, 3), *((row, 6) for row in range(9))], (23, 29), "beer1"),
        (2, [(4, 6)], (6, 29), "left out: 7."),
    ],
)
def test_missing_cells_cost_a_few_samples_or_else_their_channel(each, cells, shape, named):
    rows = specimens.samples(each)
    for row, column in cells:
        rows[row].scans[0].values[column] = np.nan
    bundle = train(rows, PLAIN, validate=False)
    assert (bundle.training.samples, len(bundle.model.features)) == shape
    assert named in bundle.training.warnings[0]


@pytest.mark.parametrize("factors", [{12: 100}, {30: 0.1}, {5: 10, 20: 1000, 33: 0.01}])
def test_slipped_decimal_points_are_named_without_validation(factors):
    rows = [replace(row, target=row.target * factors.get(n, 1)) for n, row in enumerate(specimens.blends())]
    training = train(rows, Recipe(method="pls", select="none"), validate=False).training
    assert training.outliers == tuple(f"blend{n}" for n in factors)
    assert any("decimal point" in warning for warning in training.warnings)


def test_a_removed_slip_spoils_neither_the_model_nor_its_figure():
    rows = specimens.blends()
    rows[12] = replace(rows[12], target=rows[12].target * 100)
    bundle = train(rows, Recipe(method="pls", select="none", remove_outliers=True))
    assert bundle.training.validation.rmse < 10
    assert bundle.model.predict(rows[12]).value == pytest.approx(rows[12].target / 100, abs=10)


def test_a_dilution_series_has_no_slips():
    amounts = np.geomspace(0.01, 1000, 40)
    rows = [replace(row, target=amount) for row, amount in zip(specimens.blends(), amounts, strict=True)]
    assert train(rows, Recipe(method="pls", select="none"), validate=False).training.outliers == ()


def test_a_mislabelled_sample_is_named():
    rows = specimens.samples(each=12)
    rows[4] = replace(rows[4], label="cider")
    warnings = train(rows, PLAIN).training.warnings
    assert any("mislabelled: beer1 (labelled cider, resembles beer)." in warning for warning in warnings)
