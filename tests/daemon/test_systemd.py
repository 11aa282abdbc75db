import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
import specimens
from lab import PATIENCE_S, running, write_config

from ionnose.daemon import service

UNITS = sorted((Path(__file__).parents[2] / "systemd").glob("ionnose*"))
needs_systemd = pytest.mark.skipif(
    not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed"
)


@needs_systemd
def test_the_units_verify():
    done = subprocess.run(
        ["systemd-analyze", "verify", "--recursive-errors=no", *UNITS], capture_output=True, check=False
    )
    assert (len(UNITS), done.returncode, done.stderr) == (3, 0, b"")


@needs_systemd
@pytest.mark.parametrize(
    "unit", [unit for unit in UNITS if unit.suffix == ".service"], ids=lambda unit: unit.name
)
def test_the_services_are_hardened(unit):
    command = ["systemd-analyze", "security", "--offline=true", "--threshold=25", unit]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 0


@pytest.fixture
def manager(tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0ionnose-test-{os.getpid()}")
        listener.settimeout(PATIENCE_S)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@ionnose-test-{os.getpid()}")
        specimens.write_table(tmp_path / "scans.csv", specimens.samples())
        yield listener, write_config(tmp_path, a={"driver": "replay", "path": "scans.csv"})


def test_readiness_the_watchdog_and_stopping_are_announced(manager):
    listener, config = manager
    heard = set()
    with running(config):
        while not {b"READY=1", b"WATCHDOG=1"} <= heard:
            heard.update(listener.recv(4096).splitlines())
    while b"STOPPING=1" not in heard:
        heard.update(listener.recv(4096).splitlines())
    assert any(line.startswith(b"STATUS=a ") for line in heard)


@pytest.mark.parametrize(
    ("states", "writer_idle_s", "fed"),
    [
        (["running"], 1, True),
        (["retrying"], 1, True),
        (["hung", "running"], 1, True),
        (["finished"], 1, True),
        (["hung", "finished"], 1, False),
        (["running"], 31, False),
    ],
)
def test_the_watchdog_is_fed_by_progress_only(states, writer_idle_s, fed):
    assert service.making_progress(states, writer_idle_s) is fed
