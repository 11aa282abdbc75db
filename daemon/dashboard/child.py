"""The dashboard as the daemon starts it: it reads its settings, prints its address, and serves until stdin closes."""

import signal
import sys

import msgspec

from ...spectra.errors import InputError, TransientError
from ..config.settings import Dashboard
from ..protocol.endpoints import Endpoints
from .web import serving

# The same exit codes as the command line's.
_EXIT_TRANSIENT = 1
_EXIT_BAD_INPUT = 2


def main() -> None:
    # The terminal's signals reach the whole group, and the daemon decides when this ends.
    for name in ("SIGINT", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    endpoints, settings = msgspec.json.decode(sys.stdin.buffer.readline(), type=tuple[Endpoints, Dashboard])
    try:
        with serving([endpoints], settings) as url:
            print(url, flush=True)
            sys.stdin.buffer.read()
    except InputError as error:
        print(error, flush=True)
        sys.exit(_EXIT_TRANSIENT if isinstance(error, TransientError) else _EXIT_BAD_INPUT)


if __name__ == "__main__":
    main()
