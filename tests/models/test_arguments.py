import pickle
import re
from dataclasses import replace

import msgspec
import numpy as np
import pytest
import specimens

from ionnose.models.bundle import Bundle
from ionnose.models.recipe import GeneticSettings, Recipe, ThreeStepSettings, ValidationRecipe
from ionnose.models.training import train
from ionnose.spectra.errors import InputError
from ionnose.spectra.recipe import ChainRecipe, ImsRecipe, MsRecipe

SAMPLES = specimens.samples(each=3)
PLAIN = Recipe(method="lda", select="none")


def refused(message):
    return pytest.raises(InputError, match=re.escape(message))


def key_paths(settings):
    for key, value in msgspec.structs.asdict(settings).items():
        yield (key,)
        if isinstance(value, msgspec.Struct):
            yield from ((key, *path) for path in key_paths(value))


@pytest.mark.parametrize("value", [object(), float("nan"), float("inf"), [[]], b"x"])
def test_every_key_at_every_depth_is_checked(value):
    for path in key_paths(Recipe()):
        table = value
        for key in reversed(path):
            table = {key: table}
        with refused(f"recipe.{'.'.join(path)} is "):
            train(SAMPLES, Recipe(**table))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"select": "three_step"}, "recipe.select is 'three_step', but must be one of: "),
        ({"max_features": 0}, "recipe.max_features is 0, but must be int >= 1."),
        ({"max_features": 2.5}, "recipe.max_features is 2.5, but must be int | None."),
        (
            {"chain": ChainRecipe(ms=MsRecipe(window_amu=3))},
            "recipe.chain.ms.window_amu is 3, but must be float <=",
        ),
        (
            {"chain": ChainRecipe(ms=MsRecipe(sum_s=(-1, 2)))},
            "sum_s is (-1, 2), but must be a tuple of float >= 0",
        ),
        ({"chain": ImsRecipe()}, "recipe.chain is of type ImsRecipe, but must be a ChainRecipe"),
        (
            {"chain": {"normalize": "total"}},
            "recipe.chain.normalize is not a known key. Did you mean normalise?",
        ),
        ({"chain": {"normalise": "reference"}}, 'recipe.chain: normalise = "reference" needs the channel'),
    ],
)
def test_a_slip_in_a_recipe_is_explained(keys, message):
    with refused(message):
        train(SAMPLES, Recipe(**keys))


@pytest.mark.parametrize("kind", [Recipe, ThreeStepSettings, GeneticSettings, ValidationRecipe])
def test_an_unknown_keyword_is_an_input_error_and_still_a_type_error(kind):
    with refused(f"{kind.__name__}.zzz is not a known key. The keys here are: ") as caught:
        kind(zzz=1)
    assert isinstance(caught.value, TypeError)
    assert pickle.loads(pickle.dumps(kind())) == kind()


def test_dicts_and_numpy_values_give_the_same_bundle():
    typed = msgspec.structs.replace(PLAIN, seed=3, chain=ChainRecipe(normalise="total"))
    loose = msgspec.structs.replace(PLAIN, seed=np.int64(3), chain={"normalise": np.str_("total")})
    assert train(iter(SAMPLES), loose, validate=False).id == train(SAMPLES, typed, validate=False).id


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples": "odours.csv"}, "read_samples(path)"),
        ({"samples": SAMPLES[0]}, "samples is of type Sample"),
        ({"samples": []}, "samples is empty"),
        ({"samples": np.ones((4, 3))}, "samples[0] is of type ndarray"),
        ({"samples": [replace(SAMPLES[0], group=[1])]}, "samples[0].group is [1]"),
        (
            {"samples": [replace(s, label=None, target=np.nan) for s in SAMPLES]},
            "target of sample air0 is nan",
        ),
        ({"samples": [replace(s, label=None, target="high") for s in SAMPLES]}, "air0 is 'high'"),
        ({"recipe": "lda"}, "recipe is 'lda'"),
        ({"validate": "no"}, "validate is 'no'"),
        ({"jobs": 0}, "jobs is 0"),
        ({"jobs": "all"}, "jobs is 'all'"),
        ({"scheduler": 8786}, "scheduler is 8786"),
        ({"progress": True}, "progress is True"),
        ({"report": True}, "report is True"),
    ],
)
def test_a_bad_argument_of_train_is_named(arguments, message):
    with refused(message):
        train(**{"samples": SAMPLES, "recipe": PLAIN} | arguments)


def test_a_report_with_nowhere_to_go_is_refused_before_any_fit(tmp_path):
    for report in (tmp_path, tmp_path / "absent" / "r.html"):
        with refused("cannot be written"):
            train(SAMPLES, PLAIN, report=report, progress=lambda *_: pytest.fail("a fit was run"))


def test_a_bad_argument_of_prediction_is_named(bundle):
    with refused("sample is of type Scan, but must be a Sample"):
        bundle.model.predict(SAMPLES[0].scans[0])
    with refused("strict is 'no'"):
        bundle.model.predict(SAMPLES[0], strict="no")
    with refused("scan is of type Sample, but must be a Scan"):
        bundle.model.follow()(SAMPLES[0])


@pytest.mark.parametrize("path", [None, 3, b"m", "", ".", "a\0b"])
def test_what_is_no_path_is_refused(bundle, path):
    for use in (Bundle.load, bundle.save):
        with refused("must be the path of a file"):
            use(path)


def test_a_failed_save_leaves_nothing_behind(bundle, tmp_path):
    (tmp_path / "folder").mkdir()
    with refused("cannot be written"):
        bundle.save(tmp_path / "folder")
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]
