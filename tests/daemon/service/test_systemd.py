import errno
import json
import os
import shutil
import socket
import subprocess
import sys
import urllib.request
from itertools import groupby
from pathlib import Path

import pytest
import specimens
from confining import LIBSECCOMP, Sandbox, Unit
from lab import TIMEOUT_S, free_port, receive, running, until, write_config

from ionnose.cli.priority import yield_to_daemon
from ionnose.daemon.service import daemon as service
from ionnose.drivers.files.samples import read_samples
from ionnose.models.training import train

UNITS = sorted((Path(__file__).parents[3] / "systemd").glob("ionnose*"))
needs_systemd = pytest.mark.skipif(
    not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed"
)
needs_seccomp = pytest.mark.skipif(not LIBSECCOMP, reason="libseccomp is not installed")
needs_strace = pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
DAEMON = Unit(UNITS[0].with_name("ionnose.service"))
RETRAINING = Unit(UNITS[0].with_name("ionnose-retrain.service"))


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
def table(request, tmp_path):
    """Headspace spectra of wax where they are at hand, and generated ones elsewhere."""
    try:
        return request.getfixturevalue("data") / "tables" / "wax_odour.csv"
    except pytest.skip.Exception:
        rows = sorted(specimens.samples(), key=lambda sample: sample.label)
        return specimens.write_table(tmp_path / "scans.csv", rows)


def label_in_halves(client, results, samples):
    """Each run of one class becomes two intervals, as validation needs."""
    for label, run in groupby(zip(results, samples, strict=True), key=lambda pair: pair[1].label):
        times = [result["time"] for result, _ in run]
        middle = len(times) // 2
        for half in filter(None, (times[:middle], times[middle:])):
            client.label("a", half[0], half[-1], label)


def fetch(url, body=None):
    request = urllib.request.Request(
        url, body and json.dumps(body).encode(), {"Content-Type": "application/json"}
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
        return reply.read().decode()


@needs_systemd
@needs_seccomp
@needs_strace
def test_labelling_the_dashboard_and_retraining_work_within_the_units(tmp_path, table):
    sandbox = Sandbox(tmp_path / "root")
    samples = read_samples(table)
    bundle = train(samples, specimens.QUICK, validate=False)
    bundle.save(tmp_path / "a.model")
    listen = f"127.0.0.1:{free_port()}"
    config = write_config(
        sandbox.folder("/etc/ionnose"),
        more={"dashboard": {"listen": listen}},
        data_dir=sandbox.folder("/var/lib/ionnose"),
        a={"driver": "replay", "path": table, "rate": 100, "model": tmp_path / "a.model"},
    )

    def last_retraining():
        said = json.loads(fetch(f"http://{listen}/api/0/a")).get("retraining")
        return said != "running" and said

    with running(config, sandbox.command(DAEMON)) as (_, client), client.subscribe(after=0) as labels:
        results = receive(labels, len(samples))
        expected = [bundle.model.predict(sample).label for sample in samples]
        assert [result["label"] for result in results] == expected
        assert "<title>" in fetch(f"http://{listen}/")

        label_in_halves(client, results, samples)
        fetch(
            f"http://{listen}/api/0/change",
            {"op": "retrain", "instrument": "a", "token": client.folder.token()},
        )
        said = until(last_retraining)
        assert len(client.history("a")) == 2, said

        client.label("a", results[0]["time"], results[0]["time"], None)
        nightly = subprocess.run(sandbox.command(RETRAINING), capture_output=True, text=True, check=False)
        assert nightly.returncode == 0, nightly.stderr
        _, *retrained = client.history("a")
    assert [client.folder.report(change["model"]).exists() for change in retrained] == [True, True]

    for unit in (DAEMON, RETRAINING):
        seen = sandbox.observed(unit)
        assert any(path.is_relative_to(client.folder.path) for path in seen.written)
        assert "AF_INET" in seen.families
        assert sandbox.breaches(unit) == []
    assert list(sandbox.folder("/var/cache/ionnose").rglob("*.nbi")), "numba cached nothing"


@needs_systemd
@needs_seccomp
@needs_strace
def test_a_program_that_oversteps_the_unit_is_caught(tmp_path):
    sandbox = Sandbox(tmp_path / "root")
    stray = tmp_path / "stray"
    program = f"import os; open({str(stray)!r}, 'w'); os.openpty(); os.setuid(os.getuid())"
    done = subprocess.run(
        sandbox.command(RETRAINING, sys.executable, "-c", program),
        capture_output=True,
        text=True,
        check=False,
    )
    assert "PermissionError" in done.stderr
    assert f"writes {stray}" in sandbox.breaches(RETRAINING)
    assert "opens /dev/ptmx" in sandbox.breaches(RETRAINING)


def test_retraining_lowers_its_priority():
    program = "import os, ionnose.cli.priority as p; p.yield_to_daemon(); print(os.nice(0), flush=True)"
    # -E keeps out the start-up file that holds the tests' commands at one priority.
    niceness = subprocess.check_output([sys.executable, "-E", "-c", program])
    assert int(niceness) == max(10, os.nice(0))


def test_a_refused_change_of_priority_is_only_a_warning(monkeypatch, caplog):
    def refuse(_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "nice", refuse)
    yield_to_daemon()
    assert "priority cannot be lowered" in caplog.text


@pytest.fixture
def manager(tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0ionnose-test-{os.getpid()}")
        listener.settimeout(TIMEOUT_S)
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
