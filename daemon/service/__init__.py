"""The daemon as a whole: its parts put together, started, reloaded and stopped."""

from .daemon import Daemon

__all__ = ["Daemon"]
