"""The dashboard as the daemon starts it: it reads its settings, prints its address, and serves until stdin closes."""

import json
import signal
import sys
from pathlib import Path

import msgspec

from ...spectra.errors import InputError, TransientError
from ..config.settings import Dashboard
from ..protocol.endpoints import Endpoints
from ..store.data_folder import DataFolder
from .installation import Installation
from .web import serving

# The same exit codes as the command line's.
_EXIT_TRANSIENT = 1
_EXIT_BAD_INPUT = 2


def main() -> None:
    # The terminal's signals reach the whole group, and the daemon decides when this ends.
    for name in ("SIGINT", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    arguments = json.loads(sys.stdin.buffer.readline())
    endpoints, settings, config, data_dir = msgspec.convert(arguments, tuple[Endpoints, Dashboard, str, str])
    installation = Installation(Path(config), DataFolder(Path(data_dir)))
    try:
        with serving([endpoints], settings, installation) as url:
            print(url, flush=True)
            sys.stdin.buffer.read()
    except InputError as error:
        print(error, flush=True)
        sys.exit(_EXIT_TRANSIENT if isinstance(error, TransientError) else _EXIT_BAD_INPUT)


if __name__ == "__main__":
    main()
