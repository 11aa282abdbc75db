from dataclasses import replace

import msgspec
import pytest
import specimens

from ionnose.models.recipe import Recipe, ValidationRecipe
from ionnose.models.training import train
from ionnose.spectra.errors import InputError

PLAIN = Recipe(method="lda", select="none")
IN_BATCHES = [
    replace(row, group=str(n // 3), batch=f"day {n // 3 + 5}") for n, row in enumerate(specimens.samples())
]


def validated(rows, recipe=PLAIN, **keys):
    return train(rows, msgspec.structs.replace(recipe, validation=ValidationRecipe(**keys))).training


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
