"""What every driver promises, tried through the daemon on its emulator."""

import re
import time
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from ims_runs import STATES
from lab import MOSQUITTO, TIMEOUT_S, free_port, install_drivers, ionnose, receive, until, write_config
from rigs import RIGS, rigged

from ionnose.cli.commands.init import init
from ionnose.daemon.checks import check
from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.service import Daemon
from ionnose.drivers.base import Clock, InstrumentError
from ionnose.drivers.lines.emulator import LinesEmulator
from ionnose.drivers.registry import driver_names
from ionnose.drivers.simulation.server import on_pty, on_tcp
from ionnose.drivers.transport import Link

DOCS = Path(__file__).parents[2] / "docs"


def wait_for(labels, **wanted):
    deadline = time.monotonic() + TIMEOUT_S
    while not wanted.items() <= (result := receive(labels, 1)[0]).items():
        assert time.monotonic() < deadline, f"wanted {wanted}, and still getting {result}"
    return result


def test_no_driver_is_left_out():
    # A replayed file has no connection to lose. Its tests are in test_replay.py.
    assert sorted([*RIGS, "replay"]) == driver_names()
    assert all(f"`{name}`" in (DOCS / "drivers.md").read_text(encoding="utf-8") for name in driver_names())


@pytest.mark.parametrize("driver", RIGS)
def test_connect_scan_fault_unplug_return_stop(tmp_path, driver):
    if driver == "ionicon-mqtt" and not MOSQUITTO:
        pytest.skip("the Mosquitto broker is not installed")
    gas = [STATES[1]]
    with rigged(driver, tmp_path, gas) as rig:
        config = load_config(write_config(tmp_path, a=rig.keys))
        assert [finding for finding in check(config) if not finding.ok] == []
        assert rig.is_safe()
        with Daemon(config), Client(config).subscribe(after=0) as labels:
            assert [result["label"] for result in receive(labels, 3)] == ["lactic"] * 3
            rig.spoil()
            assert wait_for(labels, status="invalid")["reason"]
            wait_for(labels, label="lactic")
            rig.unplug()
            until(lambda: Client(config).status()["a"]["state"] == "retrying")
            gas.append(STATES[2])
            rig.replug()
            wait_for(labels, label="yeast")
        assert rig.is_safe()


def test_check_reports_every_dead_connection_at_once(tmp_path):
    port = free_port()
    config = write_config(
        tmp_path,
        a={"driver": "hiden", "port": tmp_path / "none"},
        **{name: {"driver": name, "host": "127.0.0.1", "port": port} for name in ("mks", "ionvision")},
    )
    assert re.findall(r"instruments\.(\w+)", ionnose("check", config, code=2).stderr) == [
        "a",
        "mks",
        "ionvision",
    ]


@pytest.fixture
def adapters(monkeypatch):
    found = []
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: found)
    return lambda device: found.__setitem__(
        slice(None), [SimpleNamespace(device=device, serial_number="FT12AB", vid=1027, description="FT232R")]
    )


@pytest.mark.parametrize("driver", driver_names())
def test_init_writes_a_config_whose_every_default_is_valid(tmp_path, driver, adapters, capsys):
    adapters("/dev/ttyUSB7")
    init(path := tmp_path / "ionnose.toml", driver)
    assert "usb:FT12AB  (/dev/ttyUSB7: FT232R)" in capsys.readouterr().err
    settings = load_config(path).instrument(None).settings
    path.write_text(
        re.sub(r"(?m)^# (?=(?!model|recipe)\w+ = [^ #])", "", path.read_text(encoding="utf-8")), "utf-8"
    )
    assert load_config(path).instrument(None).settings == settings


def test_a_port_is_found_by_its_serial_number_wherever_it_returns(adapters):
    with pytest.raises(InstrumentError, match="usb:FT12AB is not plugged in"):
        Link("usb:FT12AB", Clock())
    for _ in range(2):
        with on_pty(LinesEmulator(lambda: [1, 2], scan_s=0.01)) as host:
            adapters(host.url)
            link = Link("usb:FT12AB", Clock())
            assert link.read_until(b"1,2", TIMEOUT_S)
            link.close()


def test_the_example_of_a_labs_own_driver_runs(tmp_path, monkeypatch):
    page = (DOCS / "drivers.md").read_text(encoding="utf-8")
    project = tomllib.loads(re.findall(r"```toml\n(\[project\].*?)```", page, re.DOTALL)[0])
    install_drivers(monkeypatch, tmp_path, **project["project"]["entry-points"]["ionnose.drivers"])
    (tmp_path / "site" / "sniffer.py").write_text(
        re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], "utf-8"
    )
    replies = [b"1 2 3 4\n", b"1 2\n"]
    device = SimpleNamespace(
        exchange=lambda received, _: replies.pop(0) if b"SCAN" in received and replies else b""
    )
    with on_tcp(device) as host:
        config = write_config(tmp_path, a={"driver": "sniffer", "port": host.url})
        assert "a: connection" in ionnose("check", config).stdout
        with Daemon(load_config(config)), Client(load_config(config)).subscribe(after=0) as labels:
            assert [result["status"] for result in receive(labels, 2)] == ["no-model", "invalid"]
