import csv
import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import specimens
from lab import COMMAND, ionnose, ionnose_json, receive, running, until, write_config

from ionnose.daemon.config import load_config


def replay(folder, rows, rate=0, **keys):
    specimens.write_table(folder / "scans.csv", rows)
    return write_config(folder, a={"driver": "replay", "path": "scans.csv", "rate": rate, **keys})


def test_init_writes_a_valid_config_and_never_overwrites(tmp_path):
    ionnose("init", cwd=tmp_path)
    assert load_config(tmp_path / "ionnose.toml").instrument("offgas").settings.filament is False
    assert "File exists" in ionnose("init", code=2, cwd=tmp_path).stderr


def test_check_reports_every_problem_and_changes_nothing(tmp_path):
    specimens.write_table(tmp_path / "scans.csv", specimens.samples())
    config = write_config(
        tmp_path,
        good={"driver": "replay", "path": "scans.csv"},
        lost={"driver": "replay", "path": "absent.csv"},
        rga={"driver": "srs-rga", "port": tmp_path / "ttyNone", "model": "scans.csv"},
    )
    done = ionnose("check", config, code=2)
    assert "good: connection:" in done.stdout
    places = [line.split(": ")[1].split()[0] for line in done.stderr.splitlines()]
    assert places == ["instruments.lost.path", "instruments.rga.model", "instruments.rga"]
    assert not (tmp_path / "data").exists()


def test_a_model_whose_masses_are_not_scanned_stops_the_start(tmp_path, bundle):
    bundle.save(tmp_path / "m")
    config = write_config(tmp_path, a={"driver": "srs-rga", "port": "COM9", "last_mass": 28, "model": "m"})
    assert "needs channels 29, 30" in ionnose("run", config, code=2).stderr
    assert not (tmp_path / "data").exists()


def test_check_tries_the_model_in_force_though_the_config_names_none(tmp_path, bundle):
    with running(replay(tmp_path, specimens.samples())) as (_, client):
        client.promote("a", bundle)
    config = write_config(tmp_path, a={"driver": "srs-rga", "port": "COM9", "last_mass": 28})
    assert f"cannot use model {bundle.id}" in ionnose("check", config, code=2).stderr


def test_a_port_in_use_is_refused(tmp_path):
    specimens.write_table(tmp_path / "scans.csv", specimens.samples())
    with socket.create_server(("127.0.0.1", 0)) as taken:
        publish = {"events": f"tcp://127.0.0.1:{taken.getsockname()[1]}", "control": "tcp://127.0.0.1:*"}
        config = write_config(tmp_path, publish, a={"driver": "replay", "path": "scans.csv"})
        assert "publish.events: cannot listen" in ionnose("run", config, code=2).stderr


def test_record_label_retrain_and_roll_back(tmp_path):
    rows = [
        row for n in range(6) for row in specimens.samples(each=5, seed=n, labels=[["air", "beer"][n % 2]])
    ]
    (tmp_path / "quick.toml").write_text('method = "lda"\n[three_step]\ntemperatures = 5\nmoves = 10')
    config = replay(tmp_path, rows, rate=100, recipe="quick.toml")
    assert "no daemon" in ionnose("status", config, code=1).stderr
    with running(config) as (_, client), client.subscribe(after=0) as labels:
        recorded = receive(labels, 30)
        for start in range(0, 30, 5):
            label = rows[start].label if start else "wrong"
            client.label("a", recorded[start]["time"], recorded[start + 4]["time"], label)
        period = ("--from", recorded[0]["time"], "--to", recorded[4]["time"])
        corrected = ionnose("label", config, "--instrument", "a", *period, rows[0].label)
        assert corrected.stdout.startswith("5 scans")
        (result,) = ionnose_json("retrain", config, "--instrument", "a")
        assert (result["outcome"], result["accuracy"]) == ("promoted", 1)
        until(lambda: client.status()["a"]["model"] == result["model"])
        assert ionnose_json("status", config)[0]["model"] == result["model"]
    assert "nothing new" in ionnose("retrain", config).stdout
    assert f"*  {result['model']}" in ionnose("model", "list", config).stdout
    assert ionnose_json("model", "show", config)[0]["features"] == result["features"]
    assert "no model" in ionnose("model", "rollback", config).stdout
    assert result["model"] in ionnose("model", "promote", config, result["model"]).stdout

    with running(config) as (_, client), client.subscribe(after=30) as labels:
        labelled = receive(labels, 30)
    assert [message["label"] for message in labelled] == [row.label for row in rows]
    exported = ionnose("export", config, "--instrument", "a", "--format", "jsonl").stdout
    assert [json.loads(line) for line in exported.splitlines()] == recorded + labelled
    last = list(csv.DictReader(ionnose("export", config).stdout.splitlines()))[-1]
    assert (last["seq"], float(last["probability beer"])) == ("60", labelled[-1]["confidence"])


@pytest.mark.parametrize("follower", ["watch", "example"])
def test_the_stream_can_be_followed(tmp_path, bundle, follower):
    bundle.save(tmp_path / "m")
    config = replay(tmp_path, specimens.samples(each=500, labels=["beer"]), rate=20, model="m")
    with running(config) as (_, client):
        example = Path(__file__).parents[2] / "docs" / "subscribe.py"
        command = {
            "watch": [COMMAND, "watch", config],
            "example": [sys.executable, example, client.folder.endpoints().events],
        }
        with subprocess.Popen(command[follower], stdout=subprocess.PIPE, text=True) as process:
            line = process.stdout.readline()
            process.terminate()
    assert "beer" in line
