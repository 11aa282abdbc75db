"""Commands and queries to an RGA head, one at a time."""

from threading import Event

from ..base import InstrumentError
from ..transport import Link, NoAnswerError
from . import protocol

# The timeouts and the number of tries are judgements, and have not been tried on hardware.
_REPLY_TIMEOUT_S = 3.0
# Switching the filament on or re-zeroing is answered only when it is done.
_ACTION_TIMEOUT_S = 60.0
_QUIET_S = 0.3
_RESYNC_TRIES = 3
# A USB adapter may hold a byte back for some milliseconds.
_TRAILING_CR_POLLS = 3


class Head:
    """An RGA head on a link. Setting ``stop`` ends any wait for a reply, leaving time to switch the filament off."""

    def __init__(self, link: Link, stop: Event | None = None) -> None:
        self.link = link
        self._stop = stop

    def synchronise(self) -> protocol.Identity:
        """End whatever the head is sending, and find the start of a reply again."""
        for _ in range(_RESYNC_TRIES):
            # The terminator of this reply is not looked for, since what is left of a scan can imitate it.
            self.send("IN", 0)
            self.link.drain(_QUIET_S, within_s=_REPLY_TIMEOUT_S)
            self.send("ID", "?")
            try:
                # A slow self-check may answer first.
                for _ in range(2):
                    identity = protocol.parse_identity(self._read_line(_REPLY_TIMEOUT_S))
                    if identity:
                        return identity
            except NoAnswerError:
                continue
        raise InstrumentError(f"no SRS RGA answers on {self.link.name}. Check its power and its cable")

    def send(self, name: str, parameter: int | float | str) -> None:
        """Send a command, and wait for no reply."""
        self.link.write(protocol.command(name, parameter))

    def ask(self, name: str) -> float:
        """Query a setting or a reading."""
        self.send(name, "?")
        return self._read_number(f"{name}?", _REPLY_TIMEOUT_S)

    def set(self, name: str, value: int) -> None:
        """Change a setting that has no reply. A refused one has none either, so it is read back."""
        self.send(name, value)
        actual = self.ask(name)
        if actual != value:
            raise InstrumentError(f"the head refused {name}{value}, and stays at {actual:g}")

    def act(self, name: str, parameter: int | float | str = "") -> int:
        """Run a command that is answered when it is done, and return the STATUS byte."""
        self.send(name, parameter)
        return int(self._read_number(f"{name}{parameter}", _ACTION_TIMEOUT_S))

    def errors(self) -> dict[int, str]:
        """Describe what is wrong, by the bit of STATUS. Reading clears the errors that have passed."""
        status = int(self.ask("ER"))
        descriptions = {}
        for bit, register in protocol.ERROR_BYTES.items():
            if not status >> bit & 1:
                continue
            error_byte = int(self.ask(register.query))
            if bit != protocol.FILAMENT_BIT or error_byte & protocol.FILAMENT_FAULTS:
                descriptions[bit] = protocol.describe_error(bit, error_byte)
        return descriptions

    def _read_number(self, request: str, within_s: float) -> float:
        line = self._read_line(within_s)
        number = protocol.parse_number(line)
        if number is None:
            raise NoAnswerError(f"the reply to {request} was garbled: {line[:20]!r}")
        return number

    def _read_line(self, within_s: float) -> bytes:
        line = self.link.read_until(b"\n", within_s, stop=self._stop)
        # A CR usually follows, and left unread it would shift every word of the next scan.
        for _ in range(_TRAILING_CR_POLLS):
            next_byte = self.link.poll(1)
            if next_byte:
                return line if next_byte == b"\r" else line + next_byte
        return line
