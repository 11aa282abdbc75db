"""A store or a broker that fails for a while costs nothing that could wait."""

import json
import sqlite3
import subprocess
from contextlib import closing, contextmanager

import pytest
from lab import MOSQUITTO, free_port, mosquitto, needs_broker, receive, until, write_config
from scripted import bench
from specimens import scans_of

from ionnose.daemon import client
from ionnose.daemon.checks import check
from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.keys import make_keys
from ionnose.daemon.publishing.mqtt_broker import Broker
from ionnose.daemon.recording import backlog, recorder
from ionnose.daemon.service import Daemon
from ionnose.spectra.errors import TransientError


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(recorder, "_RETRY_S", 0.3)
    monkeypatch.setattr("ionnose.daemon.publishing.relay._RETRY_S", 0.1)
    monkeypatch.setattr("ionnose.daemon.service.daemon._HEARTBEAT_S", 0.1)


@contextmanager
def locked(database):
    with closing(sqlite3.connect(database, isolation_level=None, timeout=30)) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


def test_results_of_an_outage_reach_a_live_subscriber_once_and_a_late_one_too(tmp_path, bundle):
    with bench(tmp_path, a=bundle) as lab, lab.running(), lab.client.subscribe(after=0) as live:
        lab.feed(scans_of("air"))
        receive(live, 1)
        with locked(lab.client.folder.database):
            lab.feed(scans_of("beer", "beer"))
            assert [result["stored"] for result in receive(live, 2)] == [False, False]
            (alarm,) = until(lambda: lab.client.alarms("a"))
            assert (alarm["alarm"], alarm["standing"], alarm["stored"]) == ("store", True, False)
        until(lambda: lab.client.status()["a"]["seq"] == 3)
        lab.feed(scans_of("air"))
        assert receive(live, 1)[0]["seq"] == 4
        with lab.client.subscribe(after=0) as late:
            fetched = [(result["seq"], result["label"]) for result in receive(late, 4)]
    assert fetched == [(1, "air"), (2, "beer"), (3, "beer"), (4, "air")]


@pytest.mark.parametrize("restart", [False, True])
def test_files_wait_for_the_store_however_small_the_backlog(tmp_path, monkeypatch, restart):
    monkeypatch.setattr(backlog, "MAX_BYTES", 10_000)
    (tmp_path / "in").mkdir()
    config = load_config(write_config(tmp_path, a={"driver": "folder", "path": "in", "settle_s": 0.05}))
    operator = Client(config)
    daemon = Daemon(config)
    with daemon:
        until(lambda: operator.status()["a"]["state"] == "running")
        with locked(operator.folder.database):
            (tmp_path / "in" / "run.csv").write_text("28,44\n" + "".join(f"{n},2\n" for n in range(2000)))
            until(lambda: (health := operator.status()["a"])["store_error"] and health["scans"])
            if restart:
                daemon.__exit__()
        if restart:
            daemon.__enter__()
        with operator.subscribe(after=0) as results:
            assert [result.get("seq") for result in receive(results, 2000)] == list(range(1, 2001))
        assert operator.status()["a"]["dropped"] == 0
    with closing(sqlite3.connect(operator.folder.database)) as db:
        assert db.execute("SELECT count(*), count(DISTINCT data) FROM scans").fetchone() == (2000, 2000)


def test_a_full_backlog_counts_what_it_drops_and_keeps_alarms_and_latches(tmp_path, bundle, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BYTES", 0)
    with bench(tmp_path, a=bundle) as lab:
        with lab.running():
            with locked(lab.client.folder.database):
                lab.feeds["a"].put(lambda context: context.memory.set("latch", "the filament tripped"))
                lab.feed(scans_of("air", "air"))
                until(lambda: lab.client.status()["a"]["dropped"] == 2 and lab.client.alarms("a"))
            until(lambda: not lab.client.status()["a"]["store_error"])
        assert "store" in [alarm["alarm"] for alarm in lab.client.alarms("a")]
        assert lab.client.reset("a") == "the filament tripped"


def test_a_change_beside_a_locked_store_says_so_with_or_without_the_daemon(tmp_path, bundle, monkeypatch):
    monkeypatch.setattr(client, "_LOCK_TIMEOUT_S", 0.3)
    with bench(tmp_path, a=bundle) as lab:
        with (
            lab.running(),
            locked(lab.client.folder.database),
            pytest.raises(TransientError, match="is locked"),
        ):
            lab.client.start_batch("a", "B1")
        with locked(lab.client.folder.database), pytest.raises(TransientError, match="is locked"):
            lab.client.start_batch("a", "B1")
        assert lab.client.batches("a") == []


@needs_broker
def test_the_broker_gets_all_that_was_stored_late_or_by_instruments_that_came_and_went(
    tmp_path, bundle, monkeypatch
):
    sent = []
    publish = Broker.publish

    def noting(broker, topic, payload):
        publish(broker, topic, payload)
        sent.append((topic, json.loads(payload).get("seq")))

    monkeypatch.setattr(Broker, "publish", noting)
    mqtt = {"host": "127.0.0.1", "port": free_port()}
    with bench(tmp_path, a=bundle) as lab:
        with lab.running():
            lab.measure(scans_of("air"))
        lab.configure(mqtt=mqtt)
        with lab.running():
            with locked(lab.client.folder.database):
                lab.feed(scans_of("air"))
                until(lambda: lab.client.status()["a"]["scans"] and lab.client.status()["a"]["store_error"])
            until(lambda: lab.client.status()["a"]["seq"] == 2)
            for name in ("gone", "added"):
                lab.models = {"a": bundle, name: bundle}
                lab.configure(mqtt=mqtt)
                assert lab.daemon.reload(lab.config)
                lab.measure(scans_of("beer"), name)
        with lab.running(), mosquitto(mqtt["port"]):
            until(lambda: sum("/label/" in topic for topic, _ in sent) >= 3)
    assert sorted(one for one in sent if "/label/" in one[0]) == [
        ("ionnose/label/a", 2),
        ("ionnose/label/added", 1),
        ("ionnose/label/gone", 1),
    ]


@contextmanager
def broker_with_password(folder, port):
    (folder / "users").write_text("nose:right\n")
    subprocess.run(["mosquitto_passwd", "-U", folder / "users"], check=True)
    # Started as root, it would otherwise change to a user who cannot read the folder.
    (folder / "broker.conf").write_text(
        f"user root\nlistener {port} 127.0.0.1\npassword_file {folder / 'users'}\n"
    )
    with subprocess.Popen([MOSQUITTO, "-c", folder / "broker.conf"], stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


@needs_broker
def test_a_refused_password_is_an_alarm_until_a_reload_reads_the_right_one(tmp_path, bundle):
    port = free_port()
    (tmp_path / "password").write_text("wrong")
    with bench(tmp_path, a=bundle) as lab, broker_with_password(tmp_path, port):
        lab.configure(
            mqtt={"host": "127.0.0.1", "port": port, "username": "nose", "password_file": "password"}
        )
        with lab.running():
            until(lambda: "Not authorized" in lab.client.status()["a"]["problems"].get("mqtt-broker", ""))
            assert until(lambda: lab.client.alarms("a"))[0]["alarm"] == "mqtt-broker"
            assert "refuses" in check(lab.config)[-1].detail
            (tmp_path / "password").write_text("right")
            assert lab.daemon.reload(lab.config)
            until(lambda: not lab.client.alarms("a")[0]["standing"])
            assert (lab.client.status()["a"]["problems"], check(lab.config)[-1].ok) == ({}, True)


def test_a_reload_takes_up_a_new_token_and_asks_for_a_restart_for_a_new_key(tmp_path, bundle):
    keys = make_keys(tmp_path / "daemon")
    ports = {"events": "tcp://127.0.0.1:*", "control": "tcp://127.0.0.1:*", "secret_key": "daemon.key_secret"}
    with bench(tmp_path, a=bundle) as lab:
        lab.configure(publish=ports)
        with lab.running():
            (lab.client.folder.path / "token").write_text("another")
            assert lab.daemon.reload(lab.config)
            assert lab.client.start_batch("a", "B1")["batch"] == "B1"
            for path in keys:
                path.unlink()
            make_keys(tmp_path / "daemon")
            assert not lab.daemon.reload(lab.config)
