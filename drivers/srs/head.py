"""A conversation with a head, one request at a time."""

from threading import Event

from ..base import InstrumentError
from ..transport import Link, NoAnswerError
from . import protocol

_REPLY_S = 3.0
# Lighting a filament or re-zeroing is answered only when it is done.
_ACTION_S = 60.0
_QUIET_S = 0.3
_RESYNC_TRIES = 3


class Head:
    """Setting ``stop`` ends any wait for a reply, so that there is time left to put the filament out."""

    def __init__(self, link: Link, stop: Event | None = None) -> None:
        self.link = link
        self._stop = stop

    def synchronise(self) -> protocol.Identity:
        """End whatever the head is sending, and find the start of a reply again."""
        for _ in range(_RESYNC_TRIES):
            # The terminator of this reply is not looked for, since what is left of a scan can imitate it.
            self.send("IN", 0)
            self.link.drain(_QUIET_S, within_s=_REPLY_S)
            self.send("ID", "?")
            try:
                # A slow self-check may answer first.
                for _ in range(2):
                    if identity := protocol.parse_identity(self._line(_REPLY_S)):
                        return identity
            except NoAnswerError:
                continue
        raise InstrumentError(f"no SRS RGA answers on {self.link.name}. Check its power and its cable")

    def send(self, name: str, parameter: int | float | str) -> None:
        self.link.write(protocol.command(name, parameter))

    def ask(self, name: str) -> float:
        self.send(name, "?")
        return self._number(f"{name}?", _REPLY_S)

    def set(self, name: str, value: int) -> None:
        """Change a setting that has no reply. A refused one has none either, so it is read back."""
        self.send(name, value)
        if (actual := self.ask(name)) != value:
            raise InstrumentError(f"the head refused {name}{value}, and stays at {actual:g}")

    def act(self, name: str, parameter: int | float | str = "") -> int:
        """Return a command that is answered by STATUS."""
        self.send(name, parameter)
        return int(self._number(f"{name}{parameter}", _ACTION_S))

    def errors(self) -> dict[int, str]:
        """Describe what is wrong, by the bit of STATUS. Reading clears the errors that have passed."""
        status, found = int(self.ask("ER")), {}
        for bit, (name, _, _) in protocol.ERROR_BYTES.items():
            if status >> bit & 1:
                error_byte = int(self.ask(name))
                if bit != protocol.FILAMENT_BIT or error_byte & protocol.FILAMENT_FAULTS:
                    found[bit] = protocol.describe_error(bit, error_byte)
        return found

    def _number(self, request: str, within_s: float) -> float:
        line = self._line(within_s)
        if (number := protocol.parse_number(line)) is None:
            raise NoAnswerError(f"the reply to {request} was garbled: {line[:20]!r}")
        return number

    def _line(self, within_s: float) -> bytes:
        line = self.link.read_until(b"\n", within_s, stop=self._stop)
        # A CR usually follows, and left unread it would shift every word of the next scan. A USB adapter
        # may hold it back for some milliseconds.
        for _ in range(3):
            if after := self.link.poll(1):
                return line if after == b"\r" else line + after
        return line
