"""Retraining against what the active model was taught: corrections, other streams, and a first model's data."""

from contextlib import closing
from dataclasses import replace

import msgspec
import numpy as np
import pytest
import specimens
from scripted import bench
from typer.testing import CliRunner

from ionnose.cli.main import app
from ionnose.daemon.protocol.requests import FittedPeriod
from ionnose.daemon.retraining import retrain
from ionnose.daemon.retraining.incumbent import Incumbent
from ionnose.daemon.retraining.suspects import suspect_values
from ionnose.daemon.store.connection import open_writer
from ionnose.daemon.store.training_sets import Source
from ionnose.models.bundle.bundle import Bundle
from ionnose.models.inference.prediction import Prediction
from ionnose.models.recipe import Recipe
from ionnose.models.training import train

RECIPE = Recipe(method="lda", select="none")
SMELLS = ["air", "beer"] * 3


def record(lab, smells):
    """Return each interval's first and last time."""
    (lab.folder / "r.toml").write_text('method = "lda"\nselect = "none"')
    lab.configure({"recipe": "r.toml"})
    with lab.running():
        runs = [lab.measure(specimens.scans_of(*[smell] * 8, seed=n)) for n, smell in enumerate(smells)]
    return [(run[0]["time"], run[-1]["time"]) for run in runs]


def label_and_retrain(lab, periods, labels):
    for period, label in zip(periods, labels, strict=True):
        lab.client.label("a", *period, label)
    return retrain(lab.config, "a")


@pytest.mark.parametrize("format_1", [False, True])
def test_corrected_labels_take_effect_even_if_they_retire_a_class(tmp_path, format_1):
    with bench(tmp_path, a=None) as lab:
        periods = record(lab, SMELLS)
        assert label_and_retrain(lab, periods, ["beer", "wrong"] * 3).outcome == "promoted"
        if format_1:
            with closing(open_writer(lab.client.folder.database)) as db, db.atomic():
                (stored,) = db.execute("SELECT fitted_on FROM models").fetchone()
                times = msgspec.json.encode([period[:2] for period in msgspec.json.decode(stored)])
                db.execute("UPDATE models SET fitted_on = ?", (times.decode(),))
        result = label_and_retrain(lab, periods, SMELLS)
    assert (result.outcome, result.suspects) == ("promoted", ())
    assert "100.0% right against 0.0%" in result.reason


def test_another_vessel_over_the_same_hours_is_new():
    period = FittedPeriod(0, 9, "tank-1", "lag")
    incumbent = Incumbent(None, [period], None)
    assert incumbent.taught(Source(9, period)) == "lag"
    assert incumbent.taught(Source(9, period._replace(stream="tank-2"))) is None


def test_a_mistaken_label_is_pointed_out(tmp_path, monkeypatch):
    monkeypatch.setattr("ionnose.cli.priority.yield_to_daemon", lambda: None)
    with bench(tmp_path, a=None) as lab:
        periods = record(lab, SMELLS * 2)
        for period, label in zip(periods, ["beer", *SMELLS[1:], *SMELLS], strict=True):
            lab.client.label("a", *period, label)
        output = CliRunner().invoke(app, ["retrain", str(lab.config.path)], catch_exceptions=False).stdout
    (line,) = (line for line in output.splitlines() if "If it is a mistake" in line)
    assert "{} to {} is labelled 'beer', but 100% of it looks like 'air'".format(*periods[0]) in line


def test_a_slipped_value_is_pointed_out():
    held_out = {FittedPeriod(n, n, None, float(n)): [Prediction("ok", value=n + 0.1)] for n in range(6)}
    held_out[FittedPeriod(7, 7, None, 70.0)] = [Prediction("ok", value=7.0)]
    assert [(suspect.given, suspect.looks_like) for suspect in suspect_values(held_out)] == [(70, 7)]


@pytest.mark.parametrize(
    ("has_rows", "range_factor", "outcome", "phrase"),
    [
        (True, 1, "promoted", "on the training data of"),
        (True, 4, "promoted", "also learned from"),
        (False, 1, "promoted", "on probes"),
        (False, 4, "kept", "on probes"),
    ],
)
def test_the_range_of_a_first_model_is_not_forgotten(tmp_path, has_rows, range_factor, outcome, phrase):
    samples = specimens.samples(each=20, seed=99, labels=("air", "beer"))
    for n, factor in enumerate(np.linspace(1, range_factor, len(samples))):
        values = samples[n].scans[0].values * np.where(np.arange(30) > 24, factor, 1)
        samples[n] = replace(samples[n], scans=[specimens.scan(values)])
    first = train(samples, RECIPE, validate=False)
    if not has_rows:
        model = msgspec.structs.replace(first.model, training_rows=None, neighbours=None)
        first = Bundle.of(model, RECIPE, first.training)
    with bench(tmp_path, a=first) as lab:
        result = label_and_retrain(lab, record(lab, SMELLS), SMELLS)
    assert (result.outcome, phrase in result.reason) == (outcome, True), result.reason
    if outcome == "promoted":
        assert np.mean([result.bundle.model.predict(sample).status == "ok" for sample in samples]) >= 0.9
