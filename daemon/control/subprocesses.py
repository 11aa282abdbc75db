"""The daemon's other processes. Neither shares its interpreter, so neither can delay a label."""

import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

import msgspec

from ...spectra.errors import InputError, TransientError
from ..config.loader import Config
from ..protocol.endpoints import Endpoints

log = logging.getLogger(__name__)

# -P keeps the working folder off the module path.
_PYTHON = (sys.executable, "-P", "-m")
# A judgement. Starting the dashboard holds up the control socket, so one that keeps dying is not tried often.
_RESTART_INTERVAL_S = 60
# The exit status for what a person must mend, as against a passing fault.
_EXIT_INPUT_ERROR = 2
_PROGRESS_VARIABLE = "IONNOSE_PROGRESS_FILE"
_PROGRESS_FILE = "progress"


def also_to_daemon(progress: Callable[[int, int], None]) -> Callable[[int, int], None]:
    """Extend a job's progress function to tell the daemon that started the job, if one did."""

    def report(done: int, total: int) -> None:
        progress(done, total)
        if path := os.environ.get(_PROGRESS_VARIABLE):
            with suppress(OSError):
                Path(path).write_text(f"{done} {total}", encoding="ascii")

    return report


class _Job(NamedTuple):
    instrument: str
    process: subprocess.Popen[bytes]
    output: IO[bytes]
    scratch: tempfile.TemporaryDirectory[str]


class Retrainer:
    """Runs ``ionnose retrain`` on request, one at a time."""

    def __init__(self, config: Path) -> None:
        self._config = config.absolute()
        self._job: _Job | None = None

    def start(self, instrument: str) -> None:
        if self._job and self._job.process.poll() is None:
            raise InputError(f"{self._job.instrument} is being retrained. Wait for that to end.")
        self.close()
        output = tempfile.TemporaryFile()  # noqa: SIM115 - open until the next job, or close
        command = (*_PYTHON, "ionnose.cli.main", "retrain", str(self._config), f"--instrument={instrument}")
        scratch = tempfile.TemporaryDirectory(prefix="ionnose-", ignore_cleanup_errors=True)
        environment = os.environ | {_PROGRESS_VARIABLE: str(Path(scratch.name, _PROGRESS_FILE))}
        process = subprocess.Popen(command, stdout=output, stderr=output, env=environment)
        self._job = _Job(instrument, process, output, scratch)

    def progress(self, instrument: str) -> dict[str, int] | None:
        """Return the fits ``done`` and their ``total`` for the model that is being fitted, once they are known."""
        if self._job is None or self._job.instrument != instrument or self._job.process.poll() is not None:
            return None
        try:
            text = Path(self._job.scratch.name, _PROGRESS_FILE).read_text(encoding="ascii")
            done, total = map(int, text.split())
        except (OSError, ValueError):
            return None
        return {"done": done, "total": total}

    def describe(self, instrument: str) -> str | None:
        """Return ``running``, or the outcome of an instrument's last job, or ``None`` if it had none."""
        if self._job is None or self._job.instrument != instrument:
            return None
        _, process, output, _ = self._job
        if process.poll() is None:
            return "running"
        output.seek(0)
        lines = output.read().decode(errors="replace").splitlines()
        outcomes = [line for line in lines if line.startswith(instrument)]
        if not process.returncode:
            return "\n".join(outcomes)
        last_error = [] if outcomes else lines[-1:]
        return "\n".join([*outcomes, f"it ended with status {process.returncode}", *last_error])

    def close(self) -> None:
        if self._job:
            _, process, output, scratch = self._job
            process.kill()
            process.wait()
            output.close()
            scratch.cleanup()
        self._job = None


class DashboardProcess:
    """Serves the dashboard until its standard input closes, which it also does if the daemon is killed."""

    def __init__(self, endpoints: Endpoints, config: Config) -> None:
        paths = [str(path.absolute()) for path in (config.path, config.data_dir)]
        self._arguments_json = json.dumps(msgspec.to_builtins([endpoints, config.dashboard, *paths]))
        self._process, self.url = self._start()
        self._revive_at = 0.0

    def restart_if_ended(self) -> None:
        """Restart the process if it has ended."""
        if self._process.poll() is not None and time.monotonic() > self._revive_at:
            self._revive_at = time.monotonic() + _RESTART_INTERVAL_S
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
        print(self._arguments_json, file=process.stdin, flush=True)
        line = process.stdout.readline().strip()
        if not line.startswith("http://"):
            process.communicate()
            kind = InputError if process.returncode == _EXIT_INPUT_ERROR else TransientError
            raise kind(line or "the dashboard did not start. See the log.")
        return process, line
