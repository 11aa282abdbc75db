"""Kill the daemon at random moments, while it records, is retrained and swaps models, and check what is left.

Run as a script for all 200 kills. The tests run a few.
"""

import json
import random
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import ticking
import zmq
from lab import COMMAND, free_port, install_drivers, receive, running, write_config
from specimens import QUICK

from ionnose.daemon.store import models
from ionnose.daemon.store.connection import open_reader
from ionnose.daemon.subscriber import client_socket
from ionnose.models.training import train


def kill_repeatedly(folder, kills, longest_life_s):
    """Give how many messages were published, and how many changes of model there were."""
    chance = random.Random(0)
    bundles = [train(ticking.samples(seed=seed), QUICK, validate=False) for seed in range(2)]
    bundles[0].save(folder / "a.model")
    publish = {key: f"tcp://127.0.0.1:{free_port()}" for key in ("events", "control")}
    config = write_config(folder, publish, a={"driver": "ticker", "rate": 300, "model": "a.model"})
    with running(config) as (_, client), client.subscribe(after=0) as labels:
        recorded = receive(labels, 90)
        client.promote("a", bundles[1])
    for start in range(0, 90, 10):
        client.label(
            "a", recorded[start + 2]["time"], recorded[start + 7]["time"], recorded[start + 5]["label"]
        )

    heard, retraining = [], None
    with client_socket(zmq.SUB) as wire:
        wire.rcvhwm = 0
        wire.subscribe("label/")
        wire.connect(publish["events"])
        for _ in range(kills):
            if retraining is None or retraining.poll() is not None:
                # Another seed makes it a new lesson.
                (folder / "recipe.toml").write_text(f"seed = {chance.randrange(10**6)}\nmethod = 'lda'")
                config.write_text(config.read_text().split("\nrecipe")[0] + "\nrecipe = 'recipe.toml'")
                retraining = subprocess.Popen(
                    [COMMAND, "retrain", config], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
                )
            _live_and_die(config, client, bundles, chance.uniform(0, longest_life_s))
            if chance.random() < 0.1:
                retraining.kill()
                retraining.wait()
            while wire.poll(20):
                heard.append(wire.recv_multipart()[1].decode())
            changes = _check(client.folder.database, heard)
    retraining.kill()
    retraining.wait()
    return len(heard), changes


def _live_and_die(config, client, bundles, life_s):
    """Its life counts from its opening the store, so that some kills fall in the rest of its start."""
    (client.folder.path / "endpoints.json").unlink(missing_ok=True)
    with subprocess.Popen([COMMAND, "run", config], stderr=subprocess.PIPE) as process:
        process.stderr.readline()
        killer = threading.Timer(life_s, process.kill)
        killer.start()
        while process.poll() is None:
            request = {"op": "promote", "instrument": "a", "token": client.folder.token()}
            for bundle in bundles:
                with suppress(ConnectionError):
                    client.endpoints().ask(request | {"model": bundle.id}, 0.1)
            time.sleep(0.01)
        killer.cancel()
        assert process.returncode == -9, process.stderr.read()


def _check(database, heard):
    with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as db:
        assert db.execute("PRAGMA quick_check").fetchall() == [("ok",)]
        stored = dict(db.execute("SELECT seq, body FROM results JOIN scans ON scan = scans.id WHERE seq"))
    assert sorted(stored) == list(range(1, len(stored) + 1))
    seqs = [json.loads(body)["seq"] for body in heard]
    assert seqs == sorted(set(seqs))
    assert [stored[seq] for seq in seqs] == heard
    with open_reader(database) as db:
        assert models.active(db, "a").model.predict(ticking.samples(1)[0]).label == "air"
        return len(models.history(db, "a"))


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    with TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        install_drivers(patch, Path(name), **ticking.DRIVERS)
        published, swaps = kill_repeatedly(Path(name), count, 1.0)
    print(
        f"{count} kills, among {published} labels and {swaps} changes of model. Nothing was lost or changed."
    )
