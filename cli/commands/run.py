"""Commands that set up and run the daemon."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...spectra.errors import InputError
from ..options import ConfigPath, Json
from ..output.console import print_json

# How long a command's loop may wait before it looks for Ctrl-C again. A judgement: short enough to feel prompt.
POLL_S = 0.2
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK")


def check(config: ConfigPath, json: Json = False) -> None:
    """Test the config, its models and its connections. No filament is switched on."""
    from ...daemon import checks
    from ...daemon.config.loader import load_config

    findings = checks.check(load_config(config))
    for finding in findings:
        if json:
            print_json(finding._asdict())
        elif finding.ok:
            print(f"{finding.instrument}: {finding.subject}: {finding.detail}")
    problems = dict.fromkeys(finding.detail for finding in findings if not finding.ok)
    if problems:
        raise InputError("\n".join(problems))


def run(config: ConfigPath) -> None:
    """Run the daemon until Ctrl-C or SIGTERM. SIGHUP reloads the config."""
    from ...daemon.service.lifecycle import serve

    with _caught_signals(*_STOP_SIGNALS) as stops, _caught_signals("SIGHUP") as reloads:
        serve(config, lambda: bool(stops), lambda: bool(reloads and reloads.pop()))


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Catch the signals that would end the process, and yield a function that tells whether one has come."""
    # Under nohup a hang-up is ignored, and must stay so.
    is_nohup = sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    names = _STOP_SIGNALS if is_nohup else (*_STOP_SIGNALS, "SIGHUP")
    with _caught_signals(*names) as received:
        yield lambda: bool(received)


@contextmanager
def _caught_signals(*names: str) -> Iterator[list[int]]:
    received: list[int] = []
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    previous = {}
    for number in numbers:
        previous[number] = signal.signal(number, lambda caught, _: received.append(caught))
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
