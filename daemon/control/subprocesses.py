"""The daemon's other processes. Neither shares its interpreter, so neither can delay a label."""

import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO

import msgspec

from ...spectra.errors import InputError, TransientError
from ..config.settings import Dashboard
from ..protocol.endpoints import Endpoints

log = logging.getLogger(__name__)

# -P keeps the working folder off the module path.
_PYTHON = (sys.executable, "-P", "-m")


class Retrainer:
    """Runs ``ionnose retrain`` on request, one at a time."""

    def __init__(self, config: Path) -> None:
        self._config = config.absolute()
        self._job: tuple[str, subprocess.Popen[bytes], IO[bytes]] | None = None

    def start(self, instrument: str) -> None:
        if self._job and self._job[1].poll() is None:
            raise InputError(f"{self._job[0]} is being retrained. Wait for that to end.")
        self.close()
        output = tempfile.TemporaryFile()  # noqa: SIM115 - open until the next job, or close
        command = (*_PYTHON, "ionnose.cli.main", "retrain", str(self._config), f"--instrument={instrument}")
        self._job = (instrument, subprocess.Popen(command, stdout=output, stderr=output), output)

    def describe(self, instrument: str) -> str | None:
        """Say how an instrument's last job stands or ended."""
        if self._job is None or self._job[0] != instrument:
            return None
        _, process, output = self._job
        if process.poll() is None:
            return "running"
        output.seek(0)
        lines = output.read().decode(errors="replace").splitlines()
        said = [line for line in lines if line.startswith(instrument)]
        if process.returncode:
            said = [*said, f"it ended with status {process.returncode}", *([] if said else lines[-1:])]
        return "\n".join(said)

    def close(self) -> None:
        if self._job:
            _, process, output = self._job
            process.kill()
            process.wait()
            output.close()
        self._job = None


class DashboardProcess:
    """Serves the dashboard until its standard input closes, which it also does if the daemon is killed."""

    def __init__(self, endpoints: Endpoints, settings: Dashboard) -> None:
        self._orders = msgspec.json.encode([endpoints, settings]).decode()
        self._process, self.url = self._start()
        self._revive_at = 0.0

    def revive(self) -> None:
        if self._process.poll() is not None and time.monotonic() > self._revive_at:
            self._revive_at = time.monotonic() + 60
            self.close()
            try:
                self._process, self.url = self._start()
            except InputError as error:
                log.error("The dashboard has stopped, and cannot be started again: %s", error)

    def close(self) -> None:
        with self._process:
            self._process.kill()

    def _start(self) -> tuple[subprocess.Popen[str], str]:
        command = (*_PYTHON, "ionnose.daemon.dashboard.child")
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8")
        assert process.stdout
        print(self._orders, file=process.stdin, flush=True)
        line = process.stdout.readline().strip()
        if not line.startswith("http://"):
            process.communicate()
            kind = InputError if process.returncode == 2 else TransientError
            raise kind(line or "the dashboard did not start. See the log.")
        return process, line
