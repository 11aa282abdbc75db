import shutil

import pytest
import specimens
from lab import free_port, receive, until, write_config

from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.recording.publisher import Publisher
from ionnose.daemon.service import Daemon
from ionnose.daemon.subscriber import ask


def replaying(folder, rows, rate=0):
    specimens.write_table(folder / "scans.csv", specimens.samples(each=rows, labels=["air"]))
    publish = {key: f"tcp://127.0.0.1:{free_port()}" for key in ("events", "control")}
    return Client(
        load_config(write_config(folder, publish, a={"driver": "replay", "path": "scans.csv", "rate": rate}))
    )


def seqs(subscriber, count):
    return [message["seq"] for message in receive(subscriber, count)]


def test_a_late_subscriber_gets_everything_page_by_page(tmp_path):
    client = replaying(tmp_path, 2500)
    with Daemon(client.config):
        until(lambda: client.status()["a"]["seq"] == 2500)
        page = ask(client.config.publish.control, {"op": "since", "topic": "label/a/", "seq": 41})
        assert (page["ok"], page["more"], page["messages"][0]["seq"]) == (True, True, 42)
        with client.subscribe(after=0) as all_of_it, client.subscribe(after={"a": 2498}) as the_rest:
            assert seqs(all_of_it, 2500) == list(range(1, 2501))
            assert seqs(the_rest, 2) == [2499, 2500]
            assert all_of_it.receive(0.05) is None


@pytest.mark.parametrize("lost", [{3, 4, 9}, {20}], ids=["within", "the last"])
def test_dropped_messages_are_fetched(tmp_path, monkeypatch, lost):
    send = Publisher.send
    client = replaying(tmp_path, 20, rate=50)

    def lossy(publisher, kind, instrument, body):
        if kind != "label" or not any(b'"seq":%d,' % seq in body for seq in lost):
            send(publisher, kind, instrument, body)

    monkeypatch.setattr(Publisher, "send", lossy)
    with client.subscribe(after=0) as labels, Daemon(client.config):
        assert seqs(labels, 20) == list(range(1, 21))


def test_a_subscriber_outlasts_a_restart_and_a_new_store(tmp_path):
    client = replaying(tmp_path, 5)
    with client.subscribe(after=0) as labels:
        for expected in (range(1, 6), range(6, 11)):
            with Daemon(client.config):
                assert seqs(labels, 5) == list(expected)
        shutil.rmtree(client.folder.path)
        with Daemon(client.config):
            assert seqs(labels, 5) == list(range(1, 6))
