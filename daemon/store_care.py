"""The daemon's background work on its database."""

import threading
from collections.abc import Callable

from .config import Config
from .recorder import Recorder


def workers(config: Callable[[], Config], recorder: Recorder) -> dict[str, Callable[[threading.Event], None]]:
    """Return, by thread name, functions that each run until their event is set."""
    return {}
