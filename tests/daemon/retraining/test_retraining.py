import io
from contextlib import closing

import msgspec
import numpy as np
import pytest
import specimens
from lab import receive
from scripted import bench

from ionnose.daemon.export.scans import write_mzml, write_table
from ionnose.daemon.retraining import retrain
from ionnose.daemon.store.connection import open_writer
from ionnose.daemon.store.training_sets import SCANS_PER_INTERVAL
from ionnose.models.training import train
from ionnose.spectra.errors import InputError
from ionnose.spectra.recipe import ChainRecipe

ALL = tuple(specimens.MARKERS)


def record(lab, smells, labels=None, scans=6):
    random = np.random.default_rng(lab.seconds)
    for smell, label in zip(smells, labels or smells, strict=True):
        messages = lab.measure([specimens.scan(specimens.spectrum(smell, random)) for _ in range(scans)])
        lab.client.label("a", messages[0]["time"], messages[-1]["time"], label)


def active(lab):
    return lab.client.status()["a"]["model"]


@pytest.fixture
def lab(tmp_path, bundle):
    with bench(tmp_path, a=bundle) as made, made.running():
        yield made


def test_a_first_model_is_learned_from_thinned_intervals_and_can_be_undone(tmp_path):
    with bench(tmp_path, a=None) as lab:
        assert retrain(lab.config, "a").outcome == "nothing-new"
        with lab.running():
            assert "no scans are labelled" in retrain(lab.config, "a").reason
            record(lab, ["air", "beer"] * 2, scans=40)
        result = retrain(lab.config, "a")
        assert result.outcome == "promoted"
        assert (result.bundle.training.samples, result.bundle.training.groups) == (4 * SCANS_PER_INTERVAL, 4)
        assert retrain(lab.config, "a").outcome == "nothing-new"
        with lab.running():
            assert active(lab) == result.bundle.id
            assert lab.client.rollback("a") is None
            assert active(lab) is None


def test_the_swap_falls_between_two_scans_and_survives_a_restart(tmp_path, bundle):
    scan = specimens.samples()[0].scans[0]
    with bench(tmp_path, a=bundle) as lab:
        with lab.running():
            record(lab, ALL * 2)
            with lab.client.subscribe("a", after=36) as labels:
                lab.feed([scan])
                before = receive(labels, 1)
                lab.feed([scan] * 1500)
                new = retrain(lab.config, "a").bundle
                lab.feed([scan])
                stream = before + receive(labels, 1501)
        assert [message["seq"] for message in stream] == list(range(37, 1539))
        models = [message["model"] for message in stream]
        assert models == [bundle.id] * models.count(bundle.id) + [new.id] * models.count(new.id)
        assert (models[0], models[-1]) == (bundle.id, new.id)
        with lab.running():
            assert active(lab) == new.id


def test_a_worse_model_is_kept_and_can_be_promoted_and_rolled_back(tmp_path, bundle):
    with bench(tmp_path, a=bundle) as lab:
        # One channel cannot tell three classes apart.
        (tmp_path / "r.toml").write_text('method = "artmap"\nmax_features = 1\n[chain]\nnormalise = "none"')
        lab.config.path.write_text(lab.config.path.read_text() + '\nrecipe = "r.toml"')
        lab.reload()
        with lab.running():
            record(lab, ALL * 3)
            result = retrain(lab.config, "a")
            assert (result.outcome, active(lab)) == ("kept", bundle.id)
            assert f"against 100.0% for {bundle.id}, on 9 groups" in result.reason
            assert lab.client.promote("a", result.bundle.id[:6]) == active(lab) == result.bundle.id
            assert lab.client.rollback("a") == active(lab) == bundle.id
            with pytest.raises(InputError, match="no promotion to undo"):
                lab.client.rollback("a")
        history = [(change["action"], change["active"]) for change in lab.client.history("a")]
    assert history == [("configured", True), ("kept", False), ("promoted", False), ("rolled-back", False)]


@pytest.mark.parametrize(
    ("smells", "labels", "reason"),
    [
        (["air", "beer"] * 2, None, "would forget 'cider'"),
        ([*ALL, "air", "beer"], None, "'cider' is labelled in one interval only"),
        (["air", "beer", "beer", "air"], ["air", "air", "beer", "beer"], "no better than guessing"),
    ],
)
def test_a_model_that_cannot_be_trusted_is_only_kept(lab, bundle, smells, labels, reason):
    record(lab, smells, labels)
    result = retrain(lab.config, "a")
    assert (result.outcome, active(lab)) == ("kept", bundle.id)
    assert reason in result.reason


def test_clearing_a_spike_does_not_make_two_intervals_of_one(lab):
    record(lab, ["air"])
    assert "Label a second class" in retrain(lab.config, "a").reason
    record(lab, ["beer", "cider"])
    for second in (3, 9, 15):
        lab.client.label("a", f"2026-01-05T00:00:{second:02}Z", f"2026-01-05T00:00:{second:02}Z", None)
    result = retrain(lab.config, "a")
    assert (result.outcome, result.bundle.training.groups) == ("kept", 3)


def test_only_intervals_that_the_incumbent_never_saw_compare_the_two(lab):
    record(lab, ALL * 2)
    assert "on 6 groups" in retrain(lab.config, "a").reason
    record(lab, ["beer"])
    assert "on 1 group that" in retrain(lab.config, "a").reason


def test_averaging_reaches_back_to_the_neighbours_of_a_thinned_scan(tmp_path):
    recipe = msgspec.structs.replace(specimens.QUICK, chain=ChainRecipe(average=4))
    with bench(tmp_path, a=train(specimens.samples(), recipe, validate=False)) as lab, lab.running():
        record(lab, ALL * 2, scans=10)
        # The first model's 24 rows may be learned from too, each in a group of its own.
        training = retrain(lab.config, "a").bundle.training
        assert training.samples - (training.groups - 6) == 6 * 7


@pytest.mark.parametrize(
    ("start", "end", "label", "cause"),
    [
        ("2026-01-05T00:00:05Z", "2026-01-05T00:00:01Z", "air", "ends before it starts"),
        ("2025-01-01T00:00Z", "2025-01-02T00:00Z", "air", "Its scans run from 2026-01-05T00:00:01.000Z"),
        ("2026-01-05T00:00Z", "now", "Beer", "differs from the label 'beer' only in case"),
        ("2026-01-05T00:00Z", "now", " ", "is no label"),
    ],
)
def test_a_wrong_label_is_refused(lab, start, end, label, cause):
    lab.measure(specimens.samples()[0].scans)
    with pytest.raises(InputError, match=cause):
        lab.client.label("a", start, end, label)
    assert "no scans are labelled" in retrain(lab.config, "a").reason


def test_retraining_and_export_skip_scans_whose_axis_is_lost(tmp_path, bundle):
    with bench(tmp_path, a=bundle) as lab:
        with lab.running():
            record(lab, ALL * 2)
        with closing(open_writer(lab.client.folder.database)) as db, db.atomic():
            db.execute("UPDATE scans SET axes = 'lost' WHERE id IN (1, 8)")
        assert retrain(lab.config, "a").bundle.training.samples == 34
        for options in ({}, {"features": True}, {"labelled": True}):
            write_table(lab.config, "a", table := io.StringIO(), **options)
            assert len(table.getvalue().splitlines()) == 1 + 34
        write_mzml(lab.config, "a", spectra := io.StringIO())
        assert spectra.getvalue().count("<spectrum ") == 34


def test_labels_that_all_lie_in_one_batch_are_tested_interval_by_interval(lab):
    lab.client.start_batch("a", "first", at="2026-01-05T00:00Z")
    record(lab, ALL * 3)
    result = retrain(lab.config, "a")
    assert (result.outcome, "all labels are of one batch" in result.reason) == ("promoted", True)
