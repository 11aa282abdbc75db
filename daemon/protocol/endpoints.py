"""Where a daemon listens."""

import re
from collections.abc import Mapping
from typing import Any, Self

import msgspec
import zmq

from ...spectra.errors import InputError
from ..subscriber import Keys, Message, Subscriber, ask, client_socket

_DEFAULT_EVENTS_PORT = 5556
_DEFAULT_CONTROL_PORT = 5557


class Endpoints(msgspec.Struct, frozen=True):
    """Where, and with which keys, a process reaches the daemon."""

    events: str
    control: str
    keys: Keys | None = None
    installation: str | None = None
    """If given, a daemon of another installation at these addresses is refused."""

    @classmethod
    def parse(cls, address: str, keys: Keys | None = None) -> Self:
        """Read ``HOST``, or ``HOST:EVENTS:CONTROL`` with the two ports."""
        parts = re.fullmatch(r"([\w.-]+)(?::(\d+):(\d+))?", address)
        if not parts:
            raise InputError(
                f"{address!r} is no daemon's address. Write it like lab-pc, or lab-pc:5556:5557."
            )
        host, events_port, control_port = parts.groups()
        events = f"tcp://{host}:{events_port or _DEFAULT_EVENTS_PORT}"
        control = f"tcp://{host}:{control_port or _DEFAULT_CONTROL_PORT}"
        return cls(events, control, keys)

    def socket(self, kind: int) -> zmq.Socket[bytes]:
        return client_socket(kind, self.keys)

    def ask(self, request: Mapping[str, Any] | bytes, timeout_s: float = 2.0) -> Message:
        return ask(self.control, request, timeout_s, self.keys)

    def subscribe(
        self, instrument: str | None = None, after: int | Mapping[str, int] | None = None, kind: str = "label"
    ) -> Subscriber:
        return Subscriber(self.events, self.control, instrument, after, kind, self.keys, self.installation)
