"""From the emulator's bytes to a subscriber, through the real command."""

import numpy as np
import pytest
import specimens
from lab import ionnose, ionnose_json, receive, running, write_config

from ionnose.drivers.files import read_samples
from ionnose.drivers.simulation.server import on_pty
from ionnose.drivers.srs.emulator import RgaEmulator


def test_wax_through_the_serial_line_is_labelled_as_predict_labels_it(data, tmp_path):
    samples = read_samples(data / "tables/wax_odour.csv")
    held_out = samples[::4]
    training = specimens.write_table(tmp_path / "train.csv", [s for s in samples if s not in held_out])
    ionnose("train", training, "--out", tmp_path / "wax.model", "--no-validate")
    expected = ionnose_json(
        "predict", tmp_path / "wax.model", specimens.write_table(tmp_path / "test.csv", held_out)
    )

    currents = (np.concatenate([np.zeros(50), sample.scans[0].values * 1e-7]) for sample in held_out)
    emulator = RgaEmulator(lambda: next(currents, np.zeros(1)), top_mass=550, noise=False, scan_s=0.01)
    with on_pty(emulator) as host:
        keys = {"port": host.url, "first_mass": 51, "last_mass": 550, "filament": True, "model": "wax.model"}
        config = write_config(tmp_path, wax={"driver": "srs-rga", **keys})
        with running(config) as (_, client), client.subscribe(after=0) as labels:
            live = receive(labels, len(held_out))

    assert [(m["status"], m["label"]) for m in live] == [(a["status"], a["label"]) for a in expected]
    for message, answer in zip(live, expected, strict=True):
        assert message["features"] == pytest.approx(answer["features"], rel=1e-3, abs=1e-9)
    assert np.mean([m["label"] == s.label for m, s in zip(live, held_out, strict=True)]) > 0.7


@pytest.mark.parametrize("instrument", ["ms", "ims", "gcims", "ptr"])
def test_the_demo_labels_its_batch_and_says_that_it_is_simulated(instrument):
    done = ionnose("demo", "--instrument", instrument, "--duration", 1.5)
    lines = done.stdout.splitlines()
    assert "simulated" in done.stderr
    assert len(lines) >= 2
    assert all(line.startswith("simulated hour") and "sterile (" in line for line in lines)
