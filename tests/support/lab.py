"""An installation in a temporary folder, driven as a user would drive it."""

import itertools
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config

COMMAND = str(Path(sys.executable).with_name("ionnose"))
# Only there to end a wait for what will never come.
TIMEOUT_S = 150
MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
needs_broker = pytest.mark.skipif(not MOSQUITTO, reason="the Mosquitto broker is not installed")

# Each worker has ports of its own, below those that the system hands out, so that a free one stays free.
# The run's process id shifts them, so that two runs on one machine seldom meet.
_PORTS_A_WORKER = 200
_WORKER = os.environ.get("PYTEST_XDIST_WORKER")
_BLOCK = os.getppid() + int(_WORKER.removeprefix("gw")) if _WORKER else os.getpid()
_FIRST_PORT = 20_000 + _PORTS_A_WORKER * (_BLOCK % 60)
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + _PORTS_A_WORKER))


def ionnose(*arguments, code=0, **options):
    done = subprocess.run(
        [COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", check=False, **options
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def ionnose_json(*arguments):
    return [json.loads(line) for line in ionnose(*arguments, "--json").stdout.splitlines()]


def free_port():
    for port in itertools.islice(_PORTS, _PORTS_A_WORKER):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("this worker's ports are all in use")


def until(condition):
    deadline = time.monotonic() + TIMEOUT_S
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return outcome


def receive(subscriber, count):
    messages = []
    while len(messages) < count:
        messages.append(subscriber.receive(TIMEOUT_S))
        assert messages[-1] is not None, f"only {len(messages) - 1} of {count} labels came"
    return messages


def write_config(folder, publish=None, more=None, data_dir="data", **instruments):
    tables = {"publish": publish or {"events": "tcp://127.0.0.1:*", "control": "tcp://127.0.0.1:*"}}
    tables |= (more or {}) | {f"instruments.{name}": keys for name, keys in instruments.items()}
    lines = [f"data_dir = {json.dumps(str(data_dir))}"]
    for table, keys in tables.items():
        lines += [f"[{table}]", *(f"{key} = {json.dumps(value, default=str)}" for key, value in keys.items())]
    path = folder / "ionnose.toml"
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


@contextmanager
def running(config, command=None, **options):
    """The real ``ionnose run``, as (process, client). It must end cleanly unless the test killed it."""
    command = command or [COMMAND, "run", str(config)]
    client = Client(load_config(config))
    (client.folder.path / "endpoints.json").unlink(missing_ok=True)
    log = config.with_suffix(".log")
    with (
        log.open("w") as errors,
        subprocess.Popen(command, stderr=errors, **options) as process,
    ):
        try:
            until(lambda: client.folder.endpoints() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            yield process, client
        finally:
            was_running = process.poll() is None
            process.terminate()
            process.wait(TIMEOUT_S)
    assert not was_running or process.returncode == 0, log.read_text()


@contextmanager
def mosquitto(port):
    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    # Started with a port alone, it listens on loopback only.
    with subprocess.Popen([MOSQUITTO, "-p", str(port)], stderr=subprocess.DEVNULL) as process:
        try:
            until(listening)
            yield
        finally:
            process.terminate()


def install_drivers(monkeypatch, folder, **drivers):
    """Register drivers, given as ``module:Class``, for this process and those that it starts."""
    (record := folder / "site" / "lab_drivers-0.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Name: lab-drivers\nVersion: 0\n")
    entries = "".join(f"{name} = {target}\n" for name, target in drivers.items())
    (record / "entry_points.txt").write_text(f"[ionnose.drivers]\n{entries}")
    monkeypatch.syspath_prepend(record.parent)
    for path in (Path(__file__).parent, record.parent):
        monkeypatch.setenv("PYTHONPATH", str(path), prepend=os.pathsep)
