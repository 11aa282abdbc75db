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
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import ticking
import zmq
from lab import COMMAND, free_port, install_drivers, receive, running, until, write_config
from specimens import QUICK

from ionnose.daemon.store import models
from ionnose.daemon.store.connection import open_reader
from ionnose.daemon.subscriber import client_socket
from ionnose.models.training import train

# One life in so many is timed from its first line of log, so that kills also fall in the rest of the start.
_EARLY_KILL_EVERY = 4
_MIN_LABELS_A_LIFE = 5


def kill_repeatedly(folder, kills, longest_life_s):
    """Return how many messages were published, and how many changes of model there were."""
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

        def listen():
            while wire.poll(0):
                heard.append(wire.recv_multipart()[1].decode())
            return len(heard)

        for life in range(kills):
            if retraining is None or retraining.poll() is not None:
                # Another seed makes it a new lesson.
                (folder / "recipe.toml").write_text(f"seed = {chance.randrange(10**6)}\nmethod = 'lda'")
                config.write_text(config.read_text().split("\nrecipe")[0] + "\nrecipe = 'recipe.toml'")
                retraining = subprocess.Popen(
                    [COMMAND, "retrain", config], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
                )
            with _started(config, client) as process:
                if life % _EARLY_KILL_EVERY != 1:
                    _see_it_work(process, client, bundles, listen)
                _swap_until_killed(process, client, bundles, chance.uniform(0, longest_life_s))
            if chance.random() < 0.1:
                retraining.kill()
                retraining.wait()
            while wire.poll(20):
                listen()
            changes = _check(client.folder.database, heard)
    retraining.kill()
    retraining.wait()
    return len(heard), changes


@contextmanager
def _started(config, client):
    (client.folder.path / "endpoints.json").unlink(missing_ok=True)
    with subprocess.Popen([COMMAND, "run", config], stderr=subprocess.PIPE) as process:
        try:
            process.stderr.readline()
            yield process
        finally:
            process.kill()


def _see_it_work(process, client, bundles, listen):
    """Wait for labels and changes of model, so that the kill has something to lose however slow the machine."""
    until(lambda: client.folder.endpoints() or process.poll() is not None)
    assert process.poll() is None, process.stderr.read()
    enough = listen() + _MIN_LABELS_A_LIFE
    for bundle in (*bundles, bundles[0]):
        client.promote("a", bundle.id)
    until(lambda: listen() >= enough)


def _swap_until_killed(process, client, bundles, life_s):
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
