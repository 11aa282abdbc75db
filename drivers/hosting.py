"""The released place of the emulator servers."""

from .simulation.server import on_pty, on_tcp, stepping

__all__ = ["on_pty", "on_tcp", "stepping"]
