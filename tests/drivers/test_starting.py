"""An instrument that is still starting raises ``InstrumentError``, which is waited out, and never ``InputError``."""

import socket

import numpy as np
import pytest
from driving import next_scan, opened
from lab import receive, until, write_config
from serial.tools import list_ports

from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.service import Daemon
from ionnose.drivers.base import Clock, Context, InstrumentError
from ionnose.drivers.hiden.emulator import HidenEmulator
from ionnose.drivers.mks.emulator import MksEmulator
from ionnose.drivers.registry import find_driver
from ionnose.drivers.simulation.server import on_tcp
from ionnose.drivers.srs.emulator import RgaEmulator
from ionnose.drivers.transport import Link

GAS = np.full(100, 1e-10)
HEADS = {"srs-rga": RgaEmulator, "hiden": HidenEmulator, "mks": MksEmulator}
LIVE = (*HEADS, "scpi-scope", "serial-lines", "ionvision", "ionicon-mqtt")


class Starting:
    """An emulator whose replies are altered until ``changes`` is cleared."""

    def __init__(self, name, changes):
        self._emulator = HEADS[name](lambda: GAS, scan_s=0.05)
        self.greeting = getattr(self._emulator, "greeting", bytes)
        self.changes = dict(changes)

    def exchange(self, received, now_s):
        reply = self._emulator.exchange(received, now_s)
        for usual, early in self.changes.copy().items():
            reply = reply.replace(usual, early)
        return reply


class Babbling:
    def exchange(self, received, _now_s):
        return b"\xfe\x00boot 0.9\r\n\r\r" if received else b""


class RacingClock(Clock):
    """Each look at it takes a tenth of a second, so that a wait for what never comes is short."""

    seconds = 0.0

    def monotonic(self):
        self.seconds += 0.1
        return self.seconds


def keys_for(name, port):
    if name in ("mks", "ionvision", "ionicon-mqtt"):
        return {"host": "127.0.0.1", "port": port}
    line = {"technique": "ms", "first": 1, "last": 100, "points": 100} if name == "serial-lines" else {}
    return {"port": f"socket://127.0.0.1:{port}", **line}


def make(name, port, clock=None, **keys):
    driver = find_driver(name)
    return driver(driver.settings_type(**keys_for(name, port), **keys), Context(clock or Clock()))


def assert_waited_out(driver, match=None):
    with pytest.raises(InstrumentError, match=match):
        driver.probe()
    with pytest.raises(InstrumentError, match=match), opened(driver):
        pass


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("srs-rga", {b"RGA200": b"RGA000"}),
        ("hiden", {b"200.00": b"0.00"}),
        ("hiden", {b"200.00": b"50.00", b"HAL RC RGA 201 #00000": b""}),
        ("mks", {b"MaxMass 200": b"MaxMass 0"}),
        ("mks", {b"MaxMass 200": b"MaxMass 50\r\n  State N/A"}),
    ],
)
def test_a_head_that_does_not_know_itself_yet_is_used_once_it_does(name, changes):
    head = Starting(name, changes)
    with on_tcp(head) as host:
        driver = make(name, host.port)
        assert_waited_out(driver, "starting")
        head.changes.clear()
        with opened(driver):
            assert "set filament = true" in next_scan(driver).fault


def test_a_garbled_answer_is_not_taken_for_a_missing_multiplier():
    with on_tcp(Starting("srs-rga", {b"1\n\r": b"128\n\r"})) as host:
        assert_waited_out(make("srs-rga", host.port, multiplier_volts=1400), r"MO\? with 128")


@pytest.mark.parametrize("name", [name for name in LIVE if name != "serial-lines"])
def test_garbage_is_waited_out(name):
    """``serial-lines`` asks nothing on opening."""
    with on_tcp(Babbling()) as host:
        assert_waited_out(make(name, host.port, RacingClock()))


@pytest.mark.parametrize("name", LIVE)
@pytest.mark.parametrize(
    "error", [socket.gaierror(socket.EAI_AGAIN, "not yet"), ConnectionRefusedError("not yet")], ids=repr
)
def test_a_network_that_is_not_up_is_waited_out(monkeypatch, name, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(socket, "create_connection", fail)
    assert_waited_out(make(name, 1), "not yet")


@pytest.mark.parametrize("port", ["usb:A1", "hwgrep://0403:6001", "{folder}/ttyUSB0"])
def test_a_port_that_is_not_there_yet_is_waited_out(monkeypatch, tmp_path, port):
    monkeypatch.setattr(list_ports, "comports", lambda *_: [])
    with pytest.raises(InstrumentError):
        Link(port.format(folder=tmp_path), Clock())


def test_an_adapter_that_is_half_plugged_in_is_waited_out(monkeypatch):
    monkeypatch.setattr(list_ports, "comports", lambda: int("", 16))
    with pytest.raises(InstrumentError, match="usb:A1 cannot be looked up"):
        Link("usb:A1", Clock())


def test_the_daemon_outlasts_the_start_of_its_only_instrument(tmp_path):
    head = Starting("mks", {b"MaxMass 200": b"MaxMass 0"})
    with on_tcp(head) as host:
        keys = {"driver": "mks", "filament": True, **keys_for("mks", host.port)}
        config = load_config(write_config(tmp_path, a=keys))
        client = Client(config)
        with Daemon(config) as daemon, client.subscribe(after=0) as labels:
            until(lambda: client.status()["a"]["state"] == "retrying")
            assert "still be starting" in client.status()["a"]["detail"]
            head.changes.clear()
            assert receive(labels, 1)[0]["status"] != "invalid"
            assert not daemon.wait(0)
