"""Commands that set up and run the daemon."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...spectra.errors import InputError
from ..options import ConfigPath, Json
from ..output.console import print_json


def check(config: ConfigPath, json: Json = False) -> None:
    """Test the config, its models and its connections. No filament is lit."""
    from ...daemon import checks
    from ...daemon.config.loader import load_config

    findings = checks.check(load_config(config))
    for finding in findings:
        if json:
            print_json(finding._asdict())
        elif finding.ok:
            print(f"{finding.instrument}: {finding.subject}: {finding.detail}")
    if problems := dict.fromkeys(finding.detail for finding in findings if not finding.ok):
        raise InputError("\n".join(problems))


def run(config: ConfigPath) -> None:
    """Run the daemon until it is told to stop. SIGHUP has it read the config again."""
    from ...daemon.service.lifecycle import serve

    with _noted("SIGINT", "SIGTERM", "SIGBREAK") as stops, _noted("SIGHUP") as reloads:
        serve(config, lambda: bool(stops), lambda: bool(reloads and reloads.pop()))


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Note the signals that would end the process, so that it can end in good order."""
    # Under nohup a hang-up is ignored, and must stay so.
    is_nohup = sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    with _noted("SIGINT", "SIGTERM", "SIGBREAK", *(() if is_nohup else ("SIGHUP",))) as received:
        yield lambda: bool(received)


@contextmanager
def _noted(*names: str) -> Iterator[list[int]]:
    received: list[int] = []
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    previous = {
        number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers
    }
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
