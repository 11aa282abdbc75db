import sqlite3
from collections import Counter
from contextlib import closing

import numpy as np
from ims_runs import STATES
from lab import receive, write_config
from scripted import bench

from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.retraining import retrain
from ionnose.daemon.service import Daemon
from ionnose.drivers.files import read_samples
from ionnose.drivers.simulation import PtrTof
from ionnose.models.recipe import Recipe
from ionnose.models.training import train


def test_large_spectra_are_kept_as_averages_that_retraining_learns_from(tmp_path):
    analyser = PtrTof(0, points=50_000)
    with bench(tmp_path, a=None) as lab:
        with lab.running():
            for state in STATES * 2:
                messages = lab.measure([analyser.scan(state) for _ in range(16)])
                lab.client.label("a", messages[0]["time"], messages[-1]["time"], state.label)
            result = retrain(lab.config, "a")
            live = lab.measure([analyser.scan(STATES[2]) for _ in range(10)])
        with closing(sqlite3.connect(lab.client.folder.database)) as db:
            spectra, size = db.execute("SELECT total(spectra), max(length(data)) FROM scans").fetchone()
            (reading,) = db.execute("SELECT reading FROM results ORDER BY id DESC").fetchone()
    assert (result.outcome, result.bundle.recipe.chain.average) == ("promoted", 4)
    assert {(message["status"], message["label"]) for message in live[4:]} == {("ok", "yeast")}
    assert (spectra, size < 50_000) == (106, True)
    assert len(np.frombuffer(reading, "<f4")) == len(result.bundle.model.chain.channels)


def test_mycobacteria_left_out_and_replayed_through_the_daemon(data, tmp_path):
    samples, instruments = read_samples(data / "ptr/mycobacteria/manifest.csv"), {}
    for sample in samples:
        train(
            [other for other in samples if other is not sample], Recipe(max_features=10), validate=False
        ).save(tmp_path / sample.name)
        instruments[sample.name[:-3]] = {
            "driver": "replay",
            "path": sample.scans.path,
            "rate": 0,
            "model": sample.name,
        }
    config = load_config(write_config(tmp_path, **instruments))
    with Daemon(config), Client(config).subscribe(after=0) as labels:
        messages = receive(labels, sum(1 for sample in samples for _ in sample.scans))
    for sample in samples:
        own = [message for message in messages if message["instrument"] == sample.name[:-3]]
        assert Counter(message["label"] for message in own[10:30]).most_common(1)[0][0] == sample.label
