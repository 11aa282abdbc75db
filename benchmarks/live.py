"""The daemon's latency, throughput and footprint, beside a bare commit and a plain loop. Linux only."""

import json
import os
import sqlite3
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from statistics import median

import numpy as np
import ticking
import zmq
from _live import installation, latency_ms
from harness import Figure, best_seconds, speed_up, status_megabytes
from ims_runs import STATES
from lab import COMMAND, receive, running, write_config
from rigs import rigged
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer, StandardScaler

RATE = 50


def measure() -> Iterator[Figure]:
    seconds = best_seconds(lambda: subprocess.run([COMMAND, "--help"], capture_output=True, check=True))
    yield Figure("ionnose --help", f"{seconds:.2f} s", "0.3 s", seconds <= 0.3)
    yield from _latency()
    yield _many()
    yield from _idle()
    yield from _million()


def _durable(folder):
    db = sqlite3.connect(folder / "bare.db")
    db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE scans (data, body)")
    return closing(db)


def _commit(db, values, body=""):
    db.execute("INSERT INTO scans VALUES (?, ?)", (values.tobytes(), body))
    db.commit()


def _latency():
    with installation(rate=RATE) as config:
        with _durable(config.parent) as db:
            times = []
            for _ in range(300):
                time.sleep(1 / RATE)
                start = time.perf_counter()
                _commit(db, np.ones(200))
                times.append(time.perf_counter() - start)
        bare = 1000 * median(times)
        with running(config) as (_, client), client.subscribe(after=0) as labels:
            quiet = latency_ms(client)
            yield Figure(
                "scan to subscriber",
                f"{quiet:.2f} ms; a bare commit {bare:.2f} ms",
                "+1.5 ms",
                quiet <= bare + 1.5,
            )
            recorded = receive(labels, 300)
            for start in range(0, 300, 10):
                client.label(
                    "a", recorded[start]["time"], recorded[start + 9]["time"], recorded[start]["label"]
                )
            with subprocess.Popen(
                [COMMAND, "retrain", config, "--jobs", "0"], stdout=subprocess.DEVNULL
            ) as job:
                medians = []
                while job.poll() is None:
                    medians.append(latency_ms(client, 50))
        worst = max(medians)
        yield Figure(
            "the same while retraining on every core, in the worst second",
            f"{worst:.2f} ms",
            "+5 ms",
            worst <= bare + 5,
        )


def _many():
    names = [f"i{number}" for number in range(16)]
    with installation(names, rate=10, count=300) as config, running(config) as (_, client):
        with client.subscribe(after=0) as labels:
            heard = {(label["instrument"], label["seq"]) for label in receive(labels, 16 * 300)}
        lost = 16 * 300 - len(heard) + sum(health["dropped"] for health in client.status().values())
    return Figure("16 instruments at 10 Hz for 30 s", f"{lost} lost", "0", lost == 0)


def _megabytes(process):
    return status_megabytes(Path(f"/proc/{process.pid}/status").read_text(), "VmRSS")


def _cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def _idle():
    with installation() as config, rigged("srs-rga", config.parent, [STATES[1]]) as rig:
        write_config(config.parent, a=rig.keys | {"interval_s": 600})
        with running(config) as (process, client), client.subscribe(after=0) as labels:
            receive(labels, 1)
            before = _cpu_seconds(process)
            time.sleep(30)
            share, megabytes = (_cpu_seconds(process) - before) / 30, _megabytes(process)
    yield Figure("one quadrupole, between scans", f"{share:.2%} of a core", "1 %", share < 0.01)
    yield Figure("its memory", f"{megabytes:.0f} MB", "150 MB", megabytes < 150)


def _plain_loop_seconds(folder, count=2000):
    samples = ticking.samples(300)
    X = np.array([sample.scans[0].values for sample in samples])
    model = make_pipeline(Normalizer("l1"), StandardScaler(), LinearDiscriminantAnalysis())
    model.fit(X, [sample.label for sample in samples])
    with _durable(folder) as db, zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.bind("tcp://127.0.0.1:*")
        start = time.perf_counter()
        for at in range(count):
            shares = model.predict_proba(X[at % 300, None])[0]
            body = json.dumps(dict(zip(model.classes_, shares, strict=True)))
            _commit(db, X[at % 300], body)
            socket.send_multipart([b"label/a/", body.encode()])
        return (time.perf_counter() - start) / count


def _million():
    """One process stores the million. Its start is timed on a copy of its first 100,000 too."""
    with installation(rate=0, count=1_000_000) as config, installation(rate=0, count=100_000) as small:
        plain_s = _plain_loop_seconds(config.parent)
        with running(config) as (process, client):
            marks = [
                (_reach(client, seq), time.perf_counter(), _megabytes(process))
                for seq in (100_000, 1_000_000)
            ]
        (first, start, early), (last, end, late) = marks
        scan_s = (end - start) / (last - first)
        yield Figure(
            "scans stored, labelled and published", f"{1 / scan_s:,.0f} a second", "3,000", scan_s <= 1 / 3000
        )
        yield speed_up("the same", scan_s, "a loop of scikit-learn, commit and send", plain_s, 10)
        yield Figure(
            "memory after 100,000 and a million scans",
            f"{early:.0f} and {late:.0f} MB",
            "+10 %",
            late <= 1.1 * early,
        )
        with running(small) as (_, client):
            _reach(client, 100_000)
        for what, few, many in zip(
            ("start-up", "status", "catching up 1,000"), _response(small), _response(config), strict=True
        ):
            yield Figure(
                f"{what}, after the same",
                f"{1000 * few:.1f} and {1000 * many:.1f} ms",
                "no slower",
                many <= 1.2 * few + 1e-3,
            )


def _reach(client, seq):
    while (reached := client.status()["a"]["seq"]) < seq:
        time.sleep(0.2)
    return reached


def _response(config):
    write_config(config.parent, a={"driver": "ticker", "rate": 0.01})
    starts = []
    for _ in range(3):
        start = time.perf_counter()
        with running(config) as (_, client):
            request = {"op": "since", "topic": "label/a/", "seq": client.status()["a"]["seq"] - 1000}
            starts.append(time.perf_counter() - start)
            others = [
                best_seconds(work, 20)
                for work in (client.status, lambda r=request: client.endpoints().ask(r))
            ]
    return min(starts), *others
