"""The public import path of the emulator servers, which are defined in ``simulation.server``."""

from .simulation.server import on_pty, on_tcp, stepping

__all__ = ["on_pty", "on_tcp", "stepping"]
