"""Faults injected into the real ``ionnose run``."""

import json
import os
import resource
import signal
import sqlite3
import subprocess
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import ticking
from ims_runs import STATES
from killing import kill_repeatedly
from lab import (
    COMMAND,
    free_port,
    install_drivers,
    ionnose,
    ionnose_json,
    receive,
    running,
    until,
    write_config,
)
from rigs import rigged
from specimens import QUICK

from ionnose.daemon.subscriber import NoReplyError
from ionnose.models.training import train


@pytest.fixture(scope="module")
def model():
    return train(ticking.samples(), QUICK, validate=False)


@pytest.fixture
def configure(tmp_path, monkeypatch, model):
    install_drivers(monkeypatch, tmp_path, **ticking.DRIVERS)
    model.save(tmp_path / "a.model")
    ports = {key: f"tcp://127.0.0.1:{free_port()}" for key in ("events", "control")}

    def write(more=None, **instruments):
        usual = {"driver": "ticker", "rate": 50, "model": "a.model"}
        tables = {name: usual | keys for name, keys in (instruments or {"a": {}}).items()}
        return write_config(tmp_path, ports, more, **tables)

    return write


def first(messages, wanted):
    return until(lambda: wanted(message := receive(messages, 1)[0]) and message)


def stored(config):
    return [json.loads(line) for line in ionnose("export", config, "--format", "jsonl").stdout.splitlines()]


def health(client):
    try:
        return client.status()
    except NoReplyError:
        return {}


@pytest.mark.usefixtures("configure")
def test_nothing_published_is_lost_to_kill_9(tmp_path):
    published, swaps = kill_repeatedly(tmp_path, 4, 0.6)
    assert min(published, swaps) > 5


@pytest.mark.parametrize("fault", ["full disk", "lock"])
def test_labels_go_out_while_the_store_fails_and_are_stored_afterwards(configure, fault):
    config = configure()
    with running(config) as (process, client), client.subscribe(after=0) as labels:
        with (
            client.subscribe(after=0, kind="alarm") as alarms,
            closing(sqlite3.connect(client.folder.database)) as other,
        ):
            receive(labels, 3)
            if fault == "lock":
                other.execute("BEGIN IMMEDIATE")
            else:
                resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
            unstored = first(labels, lambda label: "seq" not in label)
            assert (unstored["stored"], unstored["status"]) == (False, "ok")
            assert first(alarms, lambda alarm: alarm["alarm"] == "store")["event"] == "raised"
            other.rollback()
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            first(alarms, lambda alarm: (alarm["alarm"], alarm["event"]) == ("store", "cleared"))
        assert client.status()["a"]["dropped"] == 0
    kept = stored(config)
    (copy,) = [label for label in kept if label.get("outage_id") == unstored["outage_id"]]
    assert copy | {"stored": False} == unstored | {"seq": copy["seq"]}
    assert [label["seq"] for label in kept] == list(range(1, len(kept) + 1))


def test_a_warning_comes_before_the_disk_fills(configure):
    with running(configure({"storage": {"warn_free_gb": 1e9}})) as (_, client):
        (alarm,) = until(lambda: client.alarms("a"))
    assert (alarm["alarm"], "GB are free" in alarm["detail"]) == ("disk", True)


@pytest.mark.parametrize("table", ["sqlite_schema", "scans"])
def test_a_damaged_database_is_set_aside_and_recording_goes_on(configure, table):
    """Damage to the schema is found at the start, and that to the scans at the first commit."""
    config, promoted = configure(), train(ticking.samples(seed=5), QUICK, validate=False)
    with running(config) as (_, client):
        client.promote("a", promoted)
    with closing(sqlite3.connect(client.folder.database)) as db:
        (page,) = db.execute("SELECT rootpage FROM sqlite_schema WHERE name = ?", (table,)).fetchone() or (1,)
    with client.folder.database.open("r+b") as file:
        file.seek(4096 * (page - 1))
        file.write(scribble := b"scribble" * 512)
    with running(config) as (_, client):
        (aside,) = until(lambda: list(client.folder.path.glob("damaged-*/ionnose.db")))
        until(
            lambda: health(client).get("a", {}).get("seq", 0) > 1 and not health(client)["a"]["store_error"]
        )
        assert any("set aside" in alarm["detail"] for alarm in client.alarms("a"))
        assert table != "scans" or client.status()["a"]["model"] == promoted.id
    assert scribble in aside.read_bytes()


def test_a_hung_driver_and_a_failing_chain_hold_up_no_other_and_recover(configure, tmp_path):
    flag = tmp_path / "flag"
    config = configure(a={}, hung={"hang": flag, "silent_s": 0.2}, failing={"poison": flag})
    with running(config) as (_, client), client.subscribe("failing") as failing:
        receive(failing, 1)
        flag.touch()
        assert "the chain failed" in first(failing, lambda label: label["status"] == "invalid")["reason"]
        assert "no scan has come" in until(lambda: client.alarms("hung"))[0]["detail"]
        with client.subscribe("a") as labels:
            assert receive(labels, 1)[0]["status"] == "ok"
        flag.unlink()
        first(failing, lambda label: label["status"] == "ok")
        with client.subscribe("hung") as labels:
            assert receive(labels, 1)[0]["status"] == "ok"


def children(process):
    return [
        int(pid)
        for own in Path(f"/proc/{process.pid}/task").glob("*/children")
        for pid in own.read_text().split()
    ]


def test_a_retraining_that_dies_is_reported_and_changes_nothing(configure, model):
    with running(configure()) as (process, client):
        ask = client.endpoints().ask
        assert ask({"op": "retrain", "instrument": "a", "token": client.folder.token()})["ok"]
        os.kill(children(process)[0], signal.SIGKILL)
        until(lambda: ask({"op": "overview", "instrument": "a"})["retraining"] == "it ended with status -9")
        with client.subscribe() as labels:
            assert receive(labels, 1)[0]["model"] == model.id


@pytest.fixture
def step(configure, tmp_path):
    """A folder. The daemon's clock is off by as many seconds as the names of its files add up to."""
    (step := tmp_path / "step").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(
        "import os, time\nreal = time.time_ns\n"
        f"time.time_ns = lambda: real() + 10**9 * sum(map(int, os.listdir({str(step)!r})))\n"
    )
    return step


def test_the_end_of_daylight_saving_breaks_no_order_and_no_batch(configure, step):
    # In this zone, 03:00 becomes 02:00 at that moment.
    change, zone = datetime(2099, 10, 25, 1, tzinfo=UTC), os.environ | {"TZ": "CET-1CEST,M3.5.0,M10.5.0/3"}
    with running(configure(), env=zone) as (_, client), client.subscribe(after=0) as labels:
        client.start_batch("a", "B1")
        (step / str(int(change.timestamp() - time.time()) - 3)).touch()
        heard = []
        while not heard or heard[-1] < change + timedelta(seconds=1):
            heard.append(datetime.fromisoformat(receive(labels, 1)[0]["time"]))
        stop = datetime.fromisoformat(client.stop_batch("a")["stop"])
    assert heard == sorted(heard)
    assert any(change - timedelta(seconds=5) < moment < change for moment in heard)
    assert heard[-1] <= stop < change + timedelta(minutes=5)


def test_a_clock_that_steps_breaks_no_order_and_no_batch(configure, step):
    with running(configure()) as (_, client), client.subscribe(after=0) as labels:
        client.start_batch("a", "B1")
        heard = receive(labels, 10)
        for seconds in ("-3600", "90000"):
            (step / seconds).touch()
            heard += receive(labels, 20)
        batch = client.stop_batch("a")
        assert client.status()["a"]["state"] == "running"
    times = [label["time"] for label in heard]
    assert times == sorted(times)
    assert (
        batch["start"] <= min(label["time"] for label in heard if label["batch"]) < times[-1] <= batch["stop"]
    )
    assert times[-1][:10] > times[0][:10]


def test_sighup_applies_a_valid_config_and_keeps_the_old_one_otherwise(configure, tmp_path):
    log = configure(a={}, b={}).with_suffix(".log")
    with running(configure(a={}, b={})) as (process, client), client.subscribe("a", after=0) as labels:

        def reload(said):
            count = log.read_text().count(said)
            process.send_signal(signal.SIGHUP)
            until(lambda: log.read_text().count(said) > count)

        configure(a={}, c={"model": "missing.model"})
        reload("is not used")
        assert list(client.status()) == ["a", "b"]
        configure(a={}, c={})
        reload("is active")
        until(lambda: client.status()["c"]["scans"])
        assert (list(client.status()), "a: stopped" in log.read_text()) == (["a", "c"], False)

        taken = client.config.publish.events.removeprefix("tcp://")
        configure({"dashboard": {"listen": taken}}, a={})
        reload("is not used")
        until(lambda: list(health(client)) == ["a", "c"])
        count = client.status()["a"]["seq"] + 3
        assert [label["seq"] for label in receive(labels, count)] == list(range(1, count + 1))
    texts = [row["detail"] for row in ionnose_json("audit", configure(a={})) if row["change"] == "config"]
    assert ["instruments.c" in text for text in texts[:2]] == [False, True]


@pytest.mark.parametrize("more", [None, {"dashboard": {"listen": "127.0.0.1:0"}}])
def test_sighup_goes_back_to_the_old_config_if_the_instrument_rejects_the_new(tmp_path, more):
    with (
        rigged("mks", tmp_path, [STATES[1]]) as rig,
        running(config := write_config(tmp_path, a=rig.keys)) as (process, client),
    ):
        write_config(tmp_path, None, more, a=rig.keys | {"last_mass": 300})
        process.send_signal(signal.SIGHUP)
        until(lambda: "is not used: " in config.with_suffix(".log").read_text())
        assert until(lambda: (now := health(client).get("a")) and now["scans"] and now)["invalid"] == 0


def test_sigterm_leaves_the_filament_out_and_a_second_daemon_is_refused(tmp_path):
    with rigged("srs-rga", tmp_path, [STATES[1]]) as rig:
        with running(config := write_config(tmp_path, a=rig.keys)):
            until(lambda: not rig.is_safe())
            assert "another ionnose is running" in ionnose("run", config, code=2).stderr
        assert rig.is_safe()


def test_a_stopped_subscriber_gets_every_label_once_across_a_restart(configure):
    config = configure(a={"rate": 0, "count": 15_000})
    with subprocess.Popen(
        [COMMAND, "watch", config, "--after", "0", "--json"], stdout=subprocess.PIPE
    ) as watch:
        try:
            with running(config) as (_, client):
                heard = [watch.stdout.readline()]
                watch.send_signal(signal.SIGSTOP)
                until(lambda: client.status()["a"]["seq"] == 15_000)
                # The log is emptied as it goes, though readers come and go.
                assert client.folder.database.with_name("ionnose.db-wal").stat().st_size < 20 * 2**20
            with running(configure(a={"count": 10})):
                watch.send_signal(signal.SIGCONT)
                heard += [watch.stdout.readline() for _ in range(15_009)]
        finally:
            watch.kill()
    assert [json.loads(line)["seq"] for line in heard] == list(range(1, 15_011))


def test_a_backup_made_while_running_restores(configure, tmp_path, model):
    with running(config := configure(a={"rate": 500})) as (_, client):
        until(lambda: client.status()["a"]["seq"] > 50)
        ionnose("backup", config, copy := tmp_path / "copy.db")
        assert "never overwritten" in ionnose("backup", config, copy, code=2).stderr
        assert "Stop it first" in ionnose("restore", config, copy, code=2).stderr
    everything = stored(config)
    assert "is damaged" in ionnose("restore", config, tmp_path / "a.model", code=2).stderr
    ionnose("restore", config, copy)
    restored = stored(config)
    assert 50 < len(restored) < len(everything)
    assert restored == everything[: len(restored)]
    assert len(list(client.folder.path.glob("replaced-*/ionnose.db"))) == 1
    with running(config) as (_, client), client.subscribe(after=len(restored)) as labels:
        (label,) = receive(labels, 1)
    assert (label["seq"], label["model"]) == (len(everything) + 1, model.id)
