import json

import numpy as np
import pytest
import specimens
from lab import ionnose, ionnose_json


@pytest.fixture
def table(tmp_path):
    return specimens.write_table(tmp_path / "scans.csv", specimens.samples())


@pytest.fixture
def model(tmp_path, bundle):
    bundle.save(tmp_path / "nose.model")
    return tmp_path / "nose.model"


def test_train_reports_each_step_and_the_bundle_shows_the_same(table, tmp_path):
    out = tmp_path / "m"
    report = ionnose("train", table, "--out", out, "--jobs", 1).stdout
    assert (tmp_path / "m.html").exists()
    for part in (
        "auto chose",
        "channels left",
        "of searches",
        "true \\ predicted",
        "Accuracy 100.0% (95% interval 86.2% to 100.0%",
    ):
        assert part in report
    assert ionnose("model", "show", out).stdout == report


def test_options_override_the_recipe(table, tmp_path):
    (tmp_path / "r.toml").write_text('method = "lda"\nmax_features = 9\n[chain]\ntransform = "log"')
    options = ("--recipe", tmp_path / "r.toml", "--max-features", 2, "--no-validate")
    (result,) = ionnose_json("train", table, "--out", tmp_path / "m", *options)
    assert (len(result["features"]), "accuracy" in result) == (2, False)
    assert (result["recipe"]["method"], result["recipe"]["chain"]["transform"]) == ("lda", "log")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--method", "magic"), "--method is 'magic'. Use one of:"),
        (("--max-features", 0), "--max-features is 0, but must be a whole number of at least 1."),
        (("--recipe", "absent.toml"), "absent.toml"),
        (("--out", "no/such/m"), "a folder that does not exist"),
        (("--out", "scans.csv"), "would overwrite the input"),
    ],
)
def test_a_wrong_option_is_one_message_and_writes_nothing(table, options, message):
    done = ionnose("train", table, "--out", "m", *options, code=2, cwd=table.parent)
    assert (message in done.stderr, done.stderr.count("\n"), done.stdout) == (True, 1, "")
    assert list(table.parent.iterdir()) == [table]


def test_a_class_with_one_sample_leaves_the_old_bundle(tmp_path, model):
    before = model.read_bytes()
    table = specimens.write_table(
        tmp_path / "t.csv", specimens.samples(labels=["air", "beer"]) + specimens.samples()[2:3]
    )
    assert (
        f"{table}: class 'cider' has only one sample"
        in ionnose("train", table, "--out", model, code=2).stderr
    )
    assert model.read_bytes() == before


def test_predict_answers_each_row_and_a_bad_row_spoils_no_other(tmp_path, model):
    rows = specimens.samples(each=1, seed=3)
    rows[1].scans[0].values[4] = np.nan
    answers = ionnose_json("predict", model, specimens.write_table(tmp_path / "t.csv", rows))
    assert [(a["sample"], a["status"], a["label"]) for a in answers] == [
        ("air0", "ok", "air"),
        ("beer0", "invalid", None),
        ("cider0", "ok", "cider"),
    ]


def test_predict_refuses_a_table_that_lacks_channels_and_swapped_arguments(tmp_path, table, model):
    (tmp_path / "few.csv").write_text("sample,1,2\nx,1,2\n")
    assert "needs channels 3, 4" in ionnose("predict", model, tmp_path / "few.csv", code=2).stderr
    assert "is not a model bundle" in ionnose("predict", table, model, code=2).stderr


def test_inspect_counts_and_sums(tmp_path):
    (tmp_path / "t.csv").write_text("sample,28,32,44\nx,1,2,3\ny,4,5,6.5\n")
    contents = json.loads(ionnose("inspect", tmp_path / "t.csv", "--json").stdout)
    assert [contents[key] for key in ("technique", "spectra", "points", "intensity_sum")] == [
        "ms",
        2,
        3,
        21.5,
    ]
