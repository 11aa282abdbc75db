"""Streams, alarms and the dashboard of several daemons, through the real command."""

import json
import os
import subprocess
from contextlib import ExitStack
from urllib.error import URLError
from urllib.request import urlopen

import pytest
import ticking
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
from specimens import QUICK

from ionnose.models.training import train

TICKER = {"driver": "ticker", "rate": 50}


@pytest.fixture(autouse=True)
def _drivers(tmp_path, monkeypatch):
    install_drivers(monkeypatch, tmp_path, **ticking.DRIVERS)


def test_a_stream_is_switched_to_labelled_and_taken_as_the_usual_response(tmp_path):
    train(ticking.samples(), QUICK, validate=False).save(tmp_path / "a.model")
    streams = {"streams.names": ["air", "tank"], "streams.by": "request", "reference.stream": "air"}
    config = write_config(tmp_path, a=TICKER | streams | {"model": "a.model"})
    with running(config) as (_, client), client.subscribe(after=0) as labels:
        ionnose("stream", config, "air")
        until(lambda: "drift" in receive(labels, 1)[0])
        ionnose("stream", config, "tank")
        until(lambda: receive(labels, 1)[0]["stream"] == "tank")
        assert "air, tank" in ionnose("stream", config, "vat", code=2).stderr
        assert "cleared" in ionnose("reset", config, "--drift").stdout
    streams = [
        json.loads(line)["stream"]
        for line in ionnose("export", config, "--format", "jsonl").stdout.splitlines()
    ]
    (reply,) = ionnose_json(
        "label", config, "beer", "--from", "2020-01-01T00:00Z", "--to", "now", "--stream", "tank"
    )
    assert 0 < reply["scans"] == streams.count("tank") < len(streams)


@pytest.mark.parametrize(("which", "utc"), [("first", "00:30"), ("second", "01:30")])
def test_a_local_time_is_settled_by_options(tmp_path, which, utc):
    config = write_config(tmp_path, a=TICKER)
    with running(config) as (_, client), client.subscribe(after=0) as labels:
        receive(labels, 1)
    period = ("label", config, "beer", "--from", "26/10/2025 02:30", "--to", "now", "--dates", "dmy")
    zone = os.environ | {"TZ": "CET-1CEST,M3.5.0,M10.5.0/3"}
    assert "--repeated-hour" in ionnose(*period, env=zone, code=2).stderr
    assert f"2025-10-26T{utc}" in ionnose(*period, "--repeated-hour", which, env=zone).stdout


def test_an_alarm_is_listed_and_acknowledged(tmp_path):
    config = write_config(tmp_path, more={"storage": {"warn_free_gb": 1e9}}, a=TICKER)
    with running(config):
        (alarm,) = until(lambda: ionnose_json("alarm", "list", config))
        assert (alarm["alarm"], alarm["acknowledged"]) == ("disk", False)
        ionnose("alarm", "acknowledge", config, "disk")
        (alarm,) = ionnose_json("alarm", "list", config)
        assert (alarm["standing"], alarm["acknowledged"]) == (True, True)
        ionnose("alarm", "shelve", config, "disk", "--for", "2h")
        assert "warning alarm disk active, acknowledged, shelved until" in ionnose("status", config).stdout


def test_one_dashboard_shows_two_daemons_with_keys(tmp_path):
    def instruments():
        try:
            with urlopen(f"http://127.0.0.1:{port}/api/instruments") as reply:
                return reply.read().decode()
        except URLError:
            return ""

    (tmp_path / "allowed").mkdir()
    ionnose("keygen", tmp_path / "allowed" / "office")
    command = [COMMAND, "dashboard", "--key", tmp_path / "allowed" / "office.key_secret"]
    with ExitStack() as stack:
        for name in ("north", "south"):
            (folder := tmp_path / name).mkdir()
            ionnose("keygen", folder / "daemon")
            ports = {"events": free_port(), "control": free_port()}
            publish = {key: f"tcp://127.0.0.1:{number}" for key, number in ports.items()}
            publish |= {"secret_key": "daemon.key_secret", "allowed_keys": "../allowed"}
            stack.enter_context(running(write_config(folder, publish, **{name: TICKER})))
            command += ["127.0.0.1:{events}:{control}".format(**ports), "--daemon-key", folder / "daemon.key"]
        port = free_port()
        server = stack.enter_context(subprocess.Popen([*command, "--listen", f"127.0.0.1:{port}"]))
        stack.callback(server.terminate)
        until(lambda: "north" in instruments() and "south" in instruments())
