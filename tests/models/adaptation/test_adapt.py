"""Adapting, on simulated spectra with a planted drift."""

import json
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest
import specimens
from typer.testing import CliRunner

from ionnose import Bundle, InputError, adapt, read_samples, train
from ionnose.cli.main import app
from ionnose.models.learners.lda import PooledScatter
from ionnose.spectra.scan import Axis, Sample

# The first makes air look like beer.
GAIN = np.random.default_rng(0).lognormal(0, 0.2, 30) * np.where(np.arange(30) == 11, 5, 1)
OTHER_GAIN = np.random.default_rng(1).lognormal(0, 0.4, 30)


def drifted(samples, gain=GAIN):
    return [replace(sample, scans=[specimens.scan(sample.scans[0].values * gain)]) for sample in samples]


def on_masses(samples, masses):
    positions = np.array(masses) - 1
    axis = Axis.of_channels(masses)
    return [replace(each, scans=[specimens.scan(each.scans[0].values[positions], axis)]) for each in samples]


def with_marker(label, mass, count):
    gain = GAIN * np.where(np.arange(1, 31) == mass, 4, 1)
    return [replace(each, label=label) for each in drifted(specimens.samples(count, mass, ["air"]), gain)]


def right(bundle, samples):
    return np.mean([bundle.model.predict(sample).label == sample.label for sample in samples])


def ok(bundle, samples):
    return np.mean([bundle.model.predict(sample).status == "ok" for sample in samples])


def says(adaptation, text):
    return any(text in warning for warning in adaptation.warnings)


STANDARDS = drifted(specimens.samples(each=3, seed=1))
LATER = drifted(specimens.samples(each=15, seed=2))


@pytest.fixture(scope="module")
def adapted(bundle):
    return adapt(bundle, STANDARDS)


@pytest.fixture(scope="module")
def quantity():
    recipe = msgspec.structs.replace(specimens.QUICK, method="pls", quantity="beer")
    return train(specimens.blends(), recipe, validate=False)


def test_standards_carry_a_classifier_over_drift(bundle, adapted):
    assert right(bundle, LATER) < 0.7
    assert ok(bundle, LATER) == 0
    assert right(adapted.bundle, LATER) == 1
    assert ok(adapted.bundle, LATER) > 0.85
    assert (adapted.method, adapted.is_trusted, adapted.error_after) == ("lda", True, 0)
    assert adapted.error_before == pytest.approx(1 - right(bundle, STANDARDS))
    assert says(adapted, f"reads 30 channels, where the old one read {len(bundle.model.features)}")
    assert bundle.id in adapted.bundle.training.warnings[0]


def test_a_new_compound_and_further_drift_are_still_unknown(adapted):
    assert ok(adapted.bundle, with_marker("wine", 26, 10)) == 0
    assert ok(adapted.bundle, drifted(LATER, OTHER_GAIN)) == 0


def test_one_spoiled_standard_does_not_blind_unknown(bundle):
    spoiled = drifted(STANDARDS[:1], np.where(np.arange(30) == 7, 50, 1))
    assert ok(adapt(bundle, STANDARDS + spoiled).bundle, with_marker("wine", 26, 10)) == 0


def test_an_adapted_model_is_adapted_again(adapted):
    again = adapt(adapted.bundle, drifted(STANDARDS, OTHER_GAIN))
    assert right(again.bundle, drifted(LATER, OTHER_GAIN)) == 1
    assert ok(again.bundle, drifted(LATER, OTHER_GAIN)) > 0.85
    assert not says(again, "channels")


def test_the_order_of_the_channels_has_no_bearing(bundle, adapted):
    assert adapt(bundle, on_masses(STANDARDS, range(30, 0, -1))).bundle.id == adapted.bundle.id


def test_a_channel_that_the_model_can_do_without_is_dropped():
    chain = msgspec.structs.replace(specimens.QUICK.chain, normalise="none")
    old = train(
        specimens.samples(each=20), msgspec.structs.replace(specimens.QUICK, chain=chain), validate=False
    )
    masses = [mass for mass in range(1, 31) if mass != 29]
    adaptation = adapt(old, on_masses(STANDARDS, masses))
    assert says(adaptation, "no value for 29")
    assert right(adaptation.bundle, on_masses(LATER, masses)) == 1
    assert ok(adaptation.bundle, on_masses(LATER, masses)) > 0.8


def test_a_class_without_standards_is_named_and_stays_unknown(bundle):
    adaptation = adapt(bundle, [each for each in STANDARDS if each.label != "cider"])
    assert says(adaptation, "no standard of 'cider'")
    assert ok(adaptation.bundle, [each for each in LATER if each.label == "cider"]) == 0


def test_a_new_class_is_added(bundle):
    adaptation = adapt(bundle, STANDARDS + with_marker("wine", 26, 3))
    assert says(adaptation, "'wine' is new")
    assert right(adaptation.bundle, LATER + with_marker("wine", 26, 10)[3:]) == 1


def test_replicates_are_left_out_together(bundle):
    wrong = [replace(STANDARDS[0], name="slip", label="cider", group="vial")] * 3
    results = adapt(bundle, STANDARDS + wrong).standards
    assert len(results) == 10
    assert (results[-1].name, results[-1].after) == ("slip", "air")


def test_shuffled_labels_are_not_trusted(bundle):
    labels = ["air"] * 3 + ["beer"] * 3 + ["cider"] * 3
    assert not adapt(bundle, [replace(each, label=labels[n]) for n, each in enumerate(STANDARDS)]).is_trusted


@pytest.mark.parametrize(
    ("standards", "message"),
    [
        (STANDARDS[:1], "at least 2 standards"),
        ([replace(STANDARDS[0], group="vial")] * 3, "was given 1"),
        ([*STANDARDS, replace(STANDARDS[0], label=None)], "air0 has no label"),
        ([*STANDARDS, replace(STANDARDS[0], label="Air")], "the model's class is 'air'"),
        ([*STANDARDS, replace(STANDARDS[0], label="bear")], "measure a second standard"),
        (with_marker("wine", 26, 3), "no standard is of a class that the model knows"),
        (on_masses(STANDARDS, range(1, 11)), "air0 cannot be used: the model needs channels 11"),
        ([*STANDARDS, Sample("empty", [], "air")], "empty cannot be used: it holds no scans"),
        ("standards.csv", "must be a list of Samples"),
    ],
)
def test_bad_standards_are_refused(bundle, standards, message):
    with pytest.raises(InputError, match=message):
        adapt(bundle, standards)


def test_a_bundle_of_format_1_needs_its_training_data():
    old = Bundle.load(Path(__file__).parents[2] / "compatibility" / "v1" / "lda.model")
    with pytest.raises(InputError, match=r"format 1.*--training-data"):
        adapt(old, STANDARDS)
    with pytest.raises(InputError, match="hold 9 samples"):
        adapt(old, STANDARDS, training_data=STANDARDS)
    with pytest.raises(InputError, match="differ in class 'cider'"):
        adapt(old, STANDARDS, training_data=specimens.samples(each=12, labels=["air", "beer"]))
    new = adapt(old, STANDARDS, training_data=specimens.samples()).bundle
    assert right(new, LATER) == 1
    with pytest.raises(InputError, match="holds its own training rows"):
        adapt(new, STANDARDS, training_data=specimens.samples())


@pytest.mark.parametrize(("stride", "is_rough"), [(4, False), (13, True)])
def test_a_quantity_is_adapted_with_its_interval(quantity, stride, is_rough):
    adaptation = adapt(quantity, drifted(specimens.blends(seed=1)[::stride]))
    later = drifted(specimens.blends(seed=2))
    intervals = np.array([adaptation.bundle.model.predict(sample).interval for sample in later])
    targets = np.array([sample.target for sample in later])
    assert np.mean((intervals[:, 0] <= targets) & (targets <= intervals[:, 1])) >= 0.8
    assert np.abs(intervals.mean(axis=1) - targets).mean() < 5
    assert adaptation.error_after < adaptation.error_before / 2
    assert says(adaptation, "rough") == is_rough
    assert ok(adaptation.bundle, later) > 0.8
    assert ok(adaptation.bundle, with_marker(None, 26, 10)) == 0


def test_poor_standards_of_a_quantity_are_named(quantity):
    standards = drifted(specimens.blends(seed=1))
    assert says(adapt(quantity, standards[:5]), "span only")
    assert not adapt(
        quantity, [replace(each, target=100 * each.target) for each in standards[::4]]
    ).is_trusted
    with pytest.raises(InputError, match="no value of beer"):
        adapt(quantity, STANDARDS)


def test_a_weight_counts_as_a_repeated_row():
    X = np.random.default_rng(0).normal(size=(12, 4))
    classes = np.arange(12) % 2
    weights = np.arange(12) % 3 + 1
    weighted = PooledScatter(X, classes, 0.1, weights.astype(float))
    repeated = PooledScatter(X.repeat(weights, axis=0), classes.repeat(weights), 0.1)
    expected = repeated.discriminant(repeated.means).weights
    np.testing.assert_allclose(weighted.discriminant(weighted.means).weights, expected)


def test_three_plants_cannot_stand_for_all_so_the_reference_shifts_the_model(data):
    samples = read_samples(data / "drift" / "arabidopsis_lcms.csv")
    recipe = msgspec.structs.replace(specimens.QUICK, method="artmap")
    old = train([each for each in samples if each.batch in ("1", "2")], recipe, validate=False)
    plants, references = (
        [s for s in samples if (s.batch, s.label) == ("6", name)] for name in old.model.classes
    )
    adaptation = adapt(old, plants[:3] + references[:3])
    assert (adaptation.method, adaptation.is_trusted) == ("shift", False)
    assert says(adaptation, "'plant' cannot stand")
    assert right(adaptation.bundle, plants[3:]) > 0.7
    assert right(adaptation.bundle, references[3:]) > right(old, references[3:])


def test_the_command_reports_and_saves(tmp_path, monkeypatch, bundle):
    monkeypatch.chdir(tmp_path)
    bundle.save("old.model")
    specimens.write_table(tmp_path / "today.csv", STANDARDS)
    command = ["adapt", "old.model", "today.csv", "--out", "new.model"]
    report = json.loads(CliRunner().invoke(app, [*command, "--json"], catch_exceptions=False).stdout)
    assert (report["model"], report["trusted"]) == (Bundle.load("new.model").id, True)
    assert report["standards"][0] == {"name": "air0", "truth": "air", "before": "beer", "after": "air"}
    assert "wrong before and 0 after" in CliRunner().invoke(app, command, catch_exceptions=False).stdout
    for words, message in [
        (command[:3], "--out BUNDLE"),
        ([*command[:4], "old.model"], "would overwrite"),
        ([*command, "--promote"], "are for a config"),
        (["adapt", "ionnose.toml"], "--from"),
    ]:
        with pytest.raises(InputError, match=message):
            CliRunner().invoke(app, words, catch_exceptions=False)


def relabelled(change):
    return [
        replace(each, target=change(n, each.target)) for n, each in enumerate(specimens.blends(seed=1)[::4])
    ]


@pytest.mark.parametrize(("slope", "offset"), [(1, -20), (1.4, 10)])
def test_a_plain_offset_or_slope_is_removed(quantity, slope, offset):
    adaptation = adapt(quantity, relabelled(lambda _, target: slope * target + offset))
    later = specimens.blends(seed=2)
    errors = [adaptation.bundle.model.predict(s).value - (slope * s.target + offset) for s in later]
    assert adaptation.is_trusted
    assert np.abs(errors).mean() < 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda n, target: target / 10 if n == 6 else target, "Standard blend24 is given as"),
        (lambda n, target: target * 10 if n == 9 else target, "Standard blend36 is given as"),
        (lambda _, target: target / 10, "Check their unit"),
        (lambda n, _: 50 + n % 2, "no better than guessing"),
        (lambda n, target: target + 12 * (-1) ** n, "far above that of the training rows"),
    ],
)
def test_wrong_values_are_not_trusted(quantity, change, words):
    adaptation = adapt(quantity, relabelled(change))
    assert not adaptation.is_trusted
    assert says(adaptation, words)


@pytest.mark.parametrize("sound", [1, 2])
def test_a_contaminated_standard_is_named_and_its_like_stay_unknown(bundle, sound):
    contaminated = with_marker("air", 26, 11)
    air = [each for each in STANDARDS if each.label == "air"]
    others = [each for each in STANDARDS if each.label != "air"]
    adaptation = adapt(bundle, [replace(contaminated[0], name="foul"), *air[:sound], *others])
    assert says(adaptation, "Standard foul was left out")
    assert says(adaptation, "channel 26")
    assert not adaptation.is_trusted
    assert [each.after for each in adaptation.standards[-6:]] == [each.label for each in others]
    assert ok(adaptation.bundle, contaminated[1:]) == 0
    with pytest.raises(InputError, match="too few standards agree"):
        adapt(bundle, [contaminated[0], air[0]])
