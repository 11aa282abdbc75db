"""The dashboard as the daemon starts it: it reads its orders, prints its address, and serves until its input closes."""

import signal
import sys

import msgspec

from ...spectra.errors import InputError, TransientError
from ..config.settings import Dashboard
from ..protocol.endpoints import Endpoints
from .web import serving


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
        sys.exit(1 if isinstance(error, TransientError) else 2)


if __name__ == "__main__":
    main()
