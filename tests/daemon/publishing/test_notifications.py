"""Notifications from a running daemon, to real servers on loopback."""

import socket
import sqlite3
import sys
import threading
from contextlib import closing

import pytest
import ticking
from lab import free_port, install_drivers, ionnose, running, until, write_config
from receiving import mail_server, mail_url, webhook
from scripted import bench
from specimens import scans_of

from ionnose.daemon import checks
from ionnose.daemon.config.notify import Address
from ionnose.daemon.publishing.notifications import deliveries, receivers, wording
from ionnose.daemon.publishing.notifications.notifier import Notifier, load_receivers
from ionnose.daemon.service import Daemon
from ionnose.spectra.errors import InputError

BEER = {"alarms.spoiled.state": "beer"}


@pytest.fixture
def lab(tmp_path, bundle, monkeypatch):
    for name in ("_POLL_S", "_FIRST_RETRY_S", "_MAX_RETRY_S"):
        monkeypatch.setattr(deliveries, name, 0.05)
    monkeypatch.setattr("ionnose.daemon.service.daemon._HEARTBEAT_S", 0.05)
    with bench(tmp_path, a=bundle) as made:
        yield made


def hook_url(port):
    return f"json://127.0.0.1:{port}/SECRET"


def about(posts, words):
    return [post for post in posts if words in post["message"]]


def test_an_alarm_raised_while_both_servers_were_down_outlasts_a_kill(tmp_path, monkeypatch):
    install_drivers(monkeypatch, tmp_path, **ticking.DRIVERS)
    web_port, mail_port = free_port(), free_port()

    def configure(warn_free_gb):
        notify = {"urls": [hook_url(web_port), mail_url(mail_port)]}
        more = {"notify": notify, "storage": {"warn_free_gb": warn_free_gb}}
        return write_config(tmp_path, more=more, a={"driver": "ticker", "rate": 5})

    config = configure(1e9)
    with running(config) as (process, _):
        until(lambda: config.with_suffix(".log").read_text().count("nothing reaches") >= 2)
        process.kill()
        process.wait()
    assert "SECRET" not in config.with_suffix(".log").read_text()
    with webhook(web_port) as posts, mail_server(mail_port) as mails, running(configure(0)):
        until(lambda: posts and mails)
    for text in (posts[0]["message"], mails[0].get_body(["plain"]).get_content()):
        assert "disk on a" in text
        assert "raised at" in text
    assert not [file for file in (tmp_path / "data").iterdir() if b"SECRET" in file.read_bytes()]


def test_a_failing_receiver_is_an_alarm_for_the_others_and_catches_up(lab):
    good, down = free_port(), free_port()
    lab.configure(BEER, notify={"urls": [hook_url(down), hook_url(good)]})
    with webhook(good) as posts, lab.running():
        lab.measure(scans_of(*["beer"] * 8))
        until(lambda: about(posts, "notify-failed"))
        assert f"127.0.0.1:{down}" in lab.client.status()["a"]["problems"]["notify-failed"]
        assert "SECRET" not in str([lab.client.status(), posts])
        with webhook(down) as late:
            until(lambda: not lab.client.status()["a"]["problems"])
    assert len(about(late, "spoiled")) == len(about(posts, "spoiled")) == 1


def test_a_restart_repeats_nothing(lab):
    port = free_port()
    lab.configure(BEER, notify={"urls": [hook_url(port)]})
    with webhook(port) as posts:
        with lab.running():
            lab.measure(scans_of(*["beer"] * 8))
            until(lambda: posts)
        with lab.running():
            lab.measure(scans_of(*["air"] * 8))
            until(lambda: about(posts, "cleared at"))
    assert len(about(posts, "raised at")) == 1


def test_the_store_alarm_gets_out_while_the_store_fails_and_only_once(lab):
    port = free_port()
    lab.configure(notify={"urls": [hook_url(port)], "digest_s": 0})
    with webhook(port) as posts, lab.running():
        with closing(sqlite3.connect(lab.client.folder.database, timeout=60)) as other:
            other.execute("BEGIN IMMEDIATE")
            lab.feed(scans_of("air"))
            until(lambda: about(posts, "store on a: database is locked"))
        until(lambda: about(posts, "cleared at"))
    assert len(about(posts, "raised")) == 1


def test_a_corrected_url_in_the_file_gets_what_the_wrong_one_missed(lab):
    wrong, right = free_port(), free_port()
    file = lab.folder / "urls.txt"
    file.write_text(f"# The night shift\n{hook_url(wrong)}\n")
    lab.configure(BEER, notify={"urls_file": "urls.txt"})
    with webhook(right) as posts, lab.running():
        lab.measure(scans_of(*["beer"] * 8, *["air"] * 8))
        file.write_text("nonsense")
        with pytest.raises(InputError, match="line 1"):
            lab.daemon.reload(lab.config)
        file.write_text(hook_url(right))
        assert lab.daemon.reload(lab.config)
        until(lambda: about(posts, "spoiled"))


def test_a_new_receiver_hears_of_an_active_alarm_until_it_is_acknowledged(lab):
    port = free_port()
    lab.configure(BEER)
    with webhook(port) as posts, lab.running():
        lab.measure(scans_of(*["beer"] * 8))
        lab.configure(BEER, notify={"urls": [hook_url(port)], "repeat_s": 0.1})
        assert lab.daemon.reload(lab.config)
        until(lambda: len(about(posts, "not acknowledged")) >= 2)
        assert "reminder" not in posts[0]["title"]
        lab.client.acknowledge("a")
        (delivery,) = lab.daemon._notifier._alarm_deliveries.values()
        until(lambda: not delivery._reminders)


def test_a_shelved_alarm_stays_quiet_also_while_the_store_fails(lab):
    port = free_port()
    lab.configure(BEER, notify={"urls": [hook_url(port)], "digest_s": 0})
    with webhook(port) as posts, lab.running():
        lab.measure(scans_of(*["beer"] * 8))
        until(lambda: posts)
        lab.client.shelve("a", "spoiled", 3600)
        lab.measure(scans_of(*["air"] * 8))
        with closing(sqlite3.connect(lab.client.folder.database, timeout=60)) as other:
            other.execute("BEGIN IMMEDIATE")
            lab.measure(scans_of(*["beer"] * 8))
            until(lambda: about(posts, "store on a"))
        until(lambda: about(posts, "cleared at"))
    assert len(about(posts, "spoiled")) == 1


def test_a_receiver_that_never_answers_holds_up_no_other_no_label_and_no_stop(lab):
    port = free_port()
    with socket.create_server(("127.0.0.1", 0)) as mute, webhook(port) as posts:
        lab.configure(BEER, notify={"urls": [f"{hook_url(mute.getsockname()[1])}?rto=500", hook_url(port)]})
        with lab.running():
            lab.measure(scans_of(*["beer"] * 8))
            connection, _ = mute.accept()
            until(lambda: posts)
            lab.measure(scans_of("beer"))
        with connection:
            assert any(thread.name == receivers._SENDER_THREAD for thread in threading.enumerate())


def test_a_receiver_that_never_answers_counts_as_failing(monkeypatch):
    monkeypatch.setattr(receivers, "_SEND_TIMEOUT_S", 0)
    monkeypatch.setattr(receivers, "_STOP_GRACE_S", 0)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        receiver = receivers.PingReceiver(Address(f"http://127.0.0.1:{mute.getsockname()[1]}", "here"))
        failures = [receiver.send(wording.heartbeat(), threading.Event()) for _ in range(5)]
    assert "has not answered" in failures[0]
    assert "earlier connections" in failures[4]


def test_the_heartbeat_needs_progress(lab, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    port = free_port()
    lab.configure(notify={"heartbeat_url": f"http://127.0.0.1:{port}/ping", "heartbeat_s": 1e-9})
    notifier = Notifier(lab.client.folder, tuple, lambda _: None)
    notifier._heartbeat = deliveries.Heartbeat(load_receivers(lab.config).of_heartbeat, lab.config.notify)
    with webhook(port) as calls:
        for is_making_progress in (False, True, False, False):
            notifier.tick(is_making_progress)
            assert notifier._heartbeat.step() is None
        assert len(until(lambda: calls)) == 1
        with lab.running():
            until(lambda: len(calls) > 2)


def test_the_extra_is_named_and_needed_only_if_used(lab, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    Daemon(lab.config)
    lab.configure(notify={"urls": [hook_url(free_port())]})
    with pytest.raises(InputError, match=r"ionnose\[notify\]"):
        Daemon(lab.config)


def test_check_refuses_a_bad_url(lab):
    lab.configure(notify={"urls": ["jsn://SECRET"]})
    finding = checks.check(lab.config)[-1]
    assert not finding.ok
    assert "jsn://... (notify.urls, entry 1) is not a URL" in finding.detail


def test_the_command_says_which_receiver_failed(tmp_path):
    good, down = free_port(), free_port()
    notify = {"urls": [hook_url(good), hook_url(down)]}
    config = write_config(tmp_path, more={"notify": notify}, a={"driver": "folder", "path": "."})
    with webhook(good) as posts:
        done = ionnose("notify", "test", config, code=1)
    assert [post["title"] for post in posts] == ["ionnose: test"]
    assert f":{good}/... (notify.urls, entry 1) accepted" in done.stdout
    assert f"nothing reaches json://127.0.0.1:{down}/... (notify.urls, entry 2)" in done.stderr
    assert "SECRET" not in done.stdout + done.stderr
