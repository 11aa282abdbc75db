"""Adapting from the store, on simulated spectra with a planted drift."""

import json

import msgspec
import numpy as np
import pytest
import specimens
from scripted import bench
from typer.testing import CliRunner

from ionnose.cli.main import app
from ionnose.daemon.retraining.adaptation import adapt_active
from ionnose.models.training import train
from ionnose.spectra.errors import InputError

GAIN = np.random.default_rng(0).lognormal(0, 0.3, 30)


def drifted(scans):
    return [specimens.scan(scan.values * GAIN) for scan in scans]


def measure_standards(lab, labels):
    """Record each class three times under these labels, and return when that began."""
    times = []
    for number, label in enumerate(labels):
        smell = list(specimens.MARKERS)[number % 3]
        first, last = lab.measure(drifted(specimens.scans_of(smell, smell, seed=number)))
        lab.client.label("a", first["time"], last["time"], label)
        times.append(first["time"])
    return times[0]


def test_a_classifier_is_stored_and_promoted_on_request_if_trusted(tmp_path, monkeypatch, bundle):
    monkeypatch.setattr("ionnose.cli.priority.yield_to_daemon", lambda: None)
    with bench(tmp_path, a=bundle) as lab, lab.running():
        start = measure_standards(lab, sorted([*specimens.MARKERS] * 3))
        with pytest.raises(InputError, match="too few standards agree"):
            adapt_active(lab.config, "a", start, promote=True)
        start = measure_standards(lab, ["air", "cider", "beer"] * 3)
        muddled = adapt_active(lab.config, "a", start, promote=True)
        assert not muddled.promoted
        assert muddled.reason.startswith("not trusted")

        start = measure_standards(lab, [*specimens.MARKERS] * 3)
        kept = adapt_active(lab.config, "a", start)
        assert (kept.promoted, len(kept.adaptation.standards)) == (False, 9)
        assert lab.client.bundle(kept.adaptation.bundle.id).data == kept.adaptation.bundle.data
        (before,) = lab.measure(drifted(specimens.scans_of("beer", seed=50)))
        assert (before["status"], before["model"]) == ("unknown", bundle.id)

        command = ["adapt", str(lab.config.path), "--from", start, "--promote", "--json"]
        report = json.loads(CliRunner().invoke(app, command, catch_exceptions=False).stdout)
        assert report["outcome"] == "promoted"
        (after,) = lab.measure(drifted(specimens.scans_of("beer", seed=50)))
        assert (after["status"], after["label"], after["model"]) == ("ok", "beer", report["model"])
        with pytest.raises(InputError, match="no labelled scans from"):
            adapt_active(lab.config, "a", after["time"])


def test_a_quantity_is_adapted_to_reference_values(tmp_path):
    recipe = msgspec.structs.replace(specimens.QUICK, method="pls", quantity="beer")
    standards = specimens.blends(seed=1)[::4]
    with bench(tmp_path, a=train(specimens.blends(), recipe, validate=False)) as lab, lab.running():
        times = [result["time"] for result in lab.measure(drifted(each.scans[0] for each in standards))]
        lines = (f"{time},{each.target}\n" for time, each in zip(times, standards, strict=True))
        (tmp_path / "hplc.csv").write_text("time,beer\n" + "".join(lines))
        lab.client.import_values("a", tmp_path / "hplc.csv")
        with pytest.raises(InputError, match=r"no active classifier.*--quantity beer"):
            adapt_active(lab.config, "a", times[0])
        stored = adapt_active(lab.config, "a", times[0], quantity="beer", promote=True)
    assert stored.promoted
    assert stored.adaptation.error_after < stored.adaptation.error_before / 2
