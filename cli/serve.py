"""Commands that set up and run the daemon."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..spectra.errors import InputError
from .options import ConfigPath, Json
from .output import print_json


def check(config: ConfigPath, json: Json = False) -> None:
    """Test the config, its models and its connections. No filament is lit."""
    from ..daemon import checks
    from ..daemon.config import load_config

    findings = checks.check(load_config(config))
    for finding in findings:
        if json:
            print_json(finding._asdict())
        elif finding.ok:
            print(f"{finding.instrument}: {finding.subject}: {finding.detail}")
    if problems := dict.fromkeys(finding.detail for finding in findings if not finding.ok):
        raise InputError("\n".join(problems))


def run(config: ConfigPath) -> None:
    """Run the daemon until it is told to stop."""
    from ..daemon.config import load_config
    from ..daemon.service import Daemon

    daemon = Daemon(load_config(config))
    with stop_requests() as stop_requested, daemon:
        while not stop_requested() and not daemon.wait(0.2):
            pass


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Note the signals that would end the process, so that instruments are left safe first."""
    received: list[int] = []
    numbers = [
        getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
    ]
    # Under nohup a hang-up is ignored, and must stay so.
    heeded = [
        n for n in numbers if n != getattr(signal, "SIGHUP", None) or signal.getsignal(n) != signal.SIG_IGN
    ]
    previous = {number: signal.signal(number, lambda number, _: received.append(number)) for number in heeded}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
