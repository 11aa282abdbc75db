import errno
import json
import sqlite3
import stat
import threading
from contextlib import closing
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import specimens
import zmq
from lab import TIMEOUT_S, receive, until
from scripted import bench

from ionnose.daemon.acquisition import health, supervisor
from ionnose.daemon.protocol.messages import json_schema
from ionnose.daemon.service import Daemon
from ionnose.daemon.subscriber import ask
from ionnose.drivers.base import LATCH, InstrumentError
from ionnose.spectra.chain.chain import Chain
from ionnose.spectra.errors import InputError
from ionnose.spectra.scan import Scan

SCHEMA = Path(__file__).parents[3] / "docs" / "messages.schema.json"


def scans(*labels):
    random = np.random.default_rng(1)
    return [specimens.scan(specimens.spectrum(label, random)) for label in labels]


def query(lab, sql):
    with closing(sqlite3.connect(f"file:{lab.client.folder.database}?mode=ro", uri=True)) as connection:
        return connection.execute(sql).fetchall()


@pytest.fixture
def stopped(tmp_path, bundle):
    with bench(tmp_path, a=bundle, ab=None) as made:
        yield made


@pytest.fixture
def lab(stopped):
    with stopped.running():
        yield stopped


def test_the_schema_in_the_docs_is_current():
    assert json.loads(SCHEMA.read_text(encoding="utf-8")) == json_schema()


def test_what_is_published_is_already_stored_and_fits_the_schema(lab):
    with zmq.Context() as context, context.socket(zmq.SUB) as plain:
        plain.rcvtimeo = TIMEOUT_S * 1000
        plain.subscribe("")
        plain.connect(lab.daemon.endpoints.events)
        frames = dict([plain.recv_multipart()])
        lab.feed(scans("beer"))
        while b"label/a/" not in frames:
            frames.update([plain.recv_multipart()])
        assert query(lab, "SELECT body FROM results") == [(frames[b"label/a/"].decode(),)]
        while not {b"status/a/", b"spectrum/a/"} <= set(frames):
            frames.update([plain.recv_multipart()])
    for body in frames.values():
        jsonschema.validate(json.loads(body), json_schema())
    message = json.loads(frames[b"label/a/"])
    assert list(message) == [
        *("v", "seq", "time", "instrument", "stream", "batch", "status", "reason"),
        *("label", "confidence", "probabilities", "features", "model"),
    ]
    assert (message["seq"], message["time"], message["label"]) == (1, "2026-01-05T00:00:01.000Z", "beer")


def test_each_instrument_counts_for_itself_and_carries_on_after_a_restart(stopped):
    for first in (1, 3):
        with stopped.running():
            a, ab = stopped.measure(scans("air", "cider")), stopped.measure(scans("air", "air"), "ab")
        assert [(m["seq"], m["label"]) for m in a] == [(first, "air"), (first + 1, "cider")]
        assert [(m["seq"], m["status"], m["label"]) for m in ab] == [
            (first + n, "no-model", None) for n in (0, 1)
        ]


@pytest.mark.parametrize("name", ["a", "ab"])
def test_a_damaged_scan_is_invalid_with_or_without_a_model(lab, name):
    bad, good = lab.measure([Scan.damaged("ms", "cut short"), *scans("beer")], name)
    assert (bad["status"], bad["reason"], bad["label"]) == ("invalid", "cut short", None)
    assert good["status"] != "invalid"


@pytest.mark.parametrize("failure", [InstrumentError("unplugged"), ZeroDivisionError("unplugged")])
def test_a_failing_driver_is_closed_and_opened_again(lab, failure):
    lab.feeds["a"].put(failure)
    assert lab.measure(scans("air"))[0]["label"] == "air"
    assert (lab.calls["a"], lab.calls["ab"]) == (["open", "close", "open"], ["open"])
    assert "unplugged" in query(lab, "SELECT detail FROM events WHERE kind = 'retrying'")[0][0]


def test_a_hung_driver_is_reported_and_holds_up_no_other(lab, monkeypatch):
    monkeypatch.setattr(health, "HUNG_AFTER_S", 0.2)
    release = threading.Event()
    lab.feeds["ab"].put(lambda _: release.wait() and None)
    until(lambda: lab.client.status()["ab"]["state"] == "hung")
    assert lab.measure(scans("air"))[0]["label"] == "air"
    release.set()
    until(lambda: lab.client.status()["ab"]["state"] == "running")


def test_a_defect_in_the_chain_costs_one_label_and_no_scan(lab, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("ionnose.models.inference.model.Model.predict_readings", lambda *_: 1 / 0)
        assert "ZeroDivisionError" in lab.measure(scans("air"))[0]["reason"]
    assert lab.measure(scans("air"))[0]["label"] == "air"
    assert query(lab, "SELECT count(*) FROM scans") == [(2,)]


def test_labels_go_out_while_the_store_is_locked_and_are_stored_afterwards(lab):
    with lab.client.subscribe("a", after=0) as labels:
        lab.feed(scans("air"))
        receive(labels, 1)
        with closing(sqlite3.connect(lab.client.folder.database, isolation_level=None)) as intruder:
            intruder.execute("BEGIN IMMEDIATE")
            lab.feed(scans("beer"))
            (unstored,) = receive(labels, 1)
            assert "locked" in lab.client.status()["a"]["store_error"]
        until(lambda: lab.client.status()["a"]["store_error"] is None)
        lab.feed(scans("cider"))
        (after,) = receive(labels, 1)
    assert (unstored["stored"], "seq" in unstored, unstored["label"]) == (False, False, "beer")
    assert (after["seq"], "stored" in after) == (3, False)
    assert query(lab, "SELECT seq, label FROM results ORDER BY id") == [
        (1, "air"),
        (2, "beer"),
        (3, "cider"),
    ]


def test_what_overflows_the_queue_is_counted(lab, monkeypatch):
    monkeypatch.setattr(supervisor, "LIVE_QUOTA_BYTES", 0)
    lab.feed(scans("air", "air"))
    until(lambda: lab.client.status()["a"]["dropped"] == 2)
    assert query(lab, "SELECT count(*) FROM results") == [(0,)]


def test_a_latch_outlasts_a_restart_until_it_is_reset(stopped):
    def detail():
        return stopped.client.status()["a"]["detail"]

    with stopped.running():
        stopped.feeds["a"].put(lambda context: context.memory.set(LATCH, "tripped"))
        until(detail)
    with stopped.running():
        assert until(detail) == "tripped"
        assert stopped.client.reset("a") == "tripped"
        until(lambda: detail() is None)
        assert stopped.client.reset("a") is None
        stopped.measure(scans("air", "air"))
    assert stopped.calls["a"] == ["open", "close"] * 3
    assert stopped.client.reset("a") is None


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (b"\xff{", "cannot be read"),
        (b"[" * 100_000, "cannot be read"),
        ({"op": "dance"}, "one of: status, since"),
        ({"op": "since", "topic": "label/a/", "seq": -1}, "seq"),
        ({"op": "since", "topic": "label/a", "seq": 0}, "Use one of: label/a/, label/ab/"),
        ({"op": "rollback", "instrument": "a"}, "needs the token"),
        ({"op": "rollback", "instrument": "a", "token": "é"}, "needs the token"),
    ],
    ids=range(7),
)
def test_a_bad_request_gets_an_error_and_the_next_is_served(lab, request_, cause):
    reply = ask(lab.daemon.endpoints.control, request_)
    assert (reply["ok"], cause in reply["error"]) == (False, True)
    assert lab.client.status()["a"]["seq"] == 0


def test_the_token_is_private(lab):
    assert stat.S_IMODE((lab.client.folder.path / "token").stat().st_mode) == 0o600


def test_a_second_daemon_on_the_folder_is_refused(lab):
    with pytest.raises(InputError, match="another ionnose is running"), Daemon(lab.config):
        pass
    assert lab.measure(scans("air"))[0]["seq"] == 1


def test_a_chain_that_cannot_start_loses_no_scan(lab, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Chain, "follow", lambda _: 1 / 0)
        (failed,) = lab.measure(scans("air"))
    assert (failed["status"], "the chain failed" in failed["reason"]) == ("invalid", True)
    assert lab.measure(scans("beer"))[0]["label"] == "beer"
    assert query(lab, "SELECT count(*) FROM scans") == [(2,)]


def test_a_model_that_cannot_be_handed_over_is_a_clear_error(lab, bundle, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(InputError, match="cannot be written: No space left on device"):
        lab.client.promote("ab", bundle)
