import numpy as np
import pytest
from specimens import scan

from ionnose.spectra.chain.chain import Chain, prepare
from ionnose.spectra.errors import InputError, InvalidScanError
from ionnose.spectra.recipe import ChainRecipe
from ionnose.spectra.scan import Axis, Sample

AXIS = Axis.of_channels([28, 40, 44])
PLAIN = {"normalise": "none", "transform": "none", "scale": "none"}


def learn(rows, labels=None, axis=AXIS, **keys):
    recipe = ChainRecipe(**keys)
    samples = [Sample(str(n), [scan(row, axis)], labels[n] if labels else "x") for n, row in enumerate(rows)]
    return Chain.fit(prepare(samples, recipe, lambda *_: None), recipe)[:2]


def features(chain, values):
    return chain.levels.scaled(chain.levels.normalised(chain.follow()(scan(values, AXIS)).values))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [16, 4, 5]),
        ({"normalise": "total"}, [0.64, 0.16, 0.2]),
        ({"normalise": "base-peak"}, [1, 0.25, 0.3125]),
        ({"normalise": "reference", "reference": 40}, [4, 1, 1.25]),
        ({"transform": "sqrt"}, [4, 2, 5**0.5]),
        ({"transform": "log"}, np.log([17, 5, 6])),
        ({"scale": "standard"}, [11 / 4, 1, 1]),
        ({"scale": "pareto"}, [11 / 2, 1.5**0.5, 2**0.5]),
        ({"scale": "range"}, [15 / 8, 1, 1]),
    ],
)
def test_each_step_gives_the_worked_value(keys, expected):
    chain, _ = learn([[1, 1, 1], [9, 4, 5]], **PLAIN | keys)
    np.testing.assert_allclose(features(chain, [16, 4, 5]), expected)


def test_blanks_are_subtracted_and_not_learned_from():
    chain, rows = learn(
        [[1, 2, 0], [3, 2, 0], [9, 9, 9]], ["blank", "blank", "x"], background="blank", **PLAIN
    )
    assert rows.sample.tolist() == [2]
    assert features(chain, [5, 5, 5]).tolist() == [3, 3, 5]


def test_auto_normalises_spectra_but_not_signed_or_named_channels():
    random, masses = np.random.default_rng(0), Axis.of_channels(range(1, 21))
    names = Axis.of_channels(f"peak {letter}" for letter in "abcdefghijklmnopqrst")

    def chosen(rows, axis):
        levels = learn(rows, axis=axis)[0].levels
        return levels.normalise, levels.transform

    assert chosen(random.lognormal(size=(5, 20)), masses) == ("total", "sqrt")
    assert chosen(random.lognormal(size=(5, 20)), names) == ("none", "sqrt")
    assert chosen(random.normal(size=(5, 20)), masses) == ("none", "none")


def test_averaging_looks_back_only_and_skips_bad_scans():
    read = learn([[1, 1, 1], [2, 2, 2]], average=2, **PLAIN)[0].follow()
    assert read(scan([2, 2, 2], AXIS)).values.tolist() == [2, 2, 2]
    with pytest.raises(InvalidScanError, match="cut short"):
        read(scan([99, 99, 99], AXIS, fault="cut short"))
    np.testing.assert_array_equal(read(scan([4, np.nan, 4], AXIS)).values, [3, np.nan, 3])
    assert read(scan([8, 8, 8], AXIS)).values.tolist() == [6, 8, 6]


def test_training_rows_are_what_the_live_chain_gives():
    recipe, scans = ChainRecipe(average=3), [scan(row, AXIS) for row in np.arange(1, 19).reshape(6, 3)]
    chain, rows, _ = Chain.fit(prepare([Sample("s", scans, "x", lead_in=2)], recipe, lambda *_: None), recipe)
    read = chain.follow()
    np.testing.assert_array_equal(rows.values, [read(one).values for one in scans][2:])


def test_channels_are_matched_by_name_and_the_scan_is_untouched():
    other = scan([3, 9, 1], Axis.of_channels(["m/z 44", "18", "28.0"]))
    np.testing.assert_array_equal(learn([[1, 2, 3]])[0].follow()(other).values, [1, np.nan, 3])
    assert other.values.tolist() == [3, 9, 1]


def test_a_reference_that_is_not_scanned_is_refused():
    with pytest.raises(InputError, match=r"reference is 4, .*28, 40, 44"):
        learn([[1, 2, 3]], normalise="reference", reference=4)
