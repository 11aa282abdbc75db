"""The ``scpi-scope`` driver: the amplifier on one channel, and the ion gate's pulse as the trigger."""

from contextlib import closing, suppress
from typing import Annotated

import numpy as np
from msgspec import Meta

from ...spectra.ims.rip import GATE_MS
from ...spectra.scan import Axis, Floats, Scan
from ..base import Context, Driver, InstrumentError
from ..common.drift_tube import DriftTubeSettings, Positive
from ..transport import Link, NoAnswerError
from .protocol import MAX_POINTS, Preamble, parse_preamble

Channel = Annotated[int, Meta(ge=1, le=4)]

_REPLY_S = 3.0
_TRIGGER_S = 3.0
_STATUS_EVERY_S = 0.005
# A scope may report the last sweep's STOP for a moment after it is told to arm.
_ARMING_S = 0.2


class ScopeSettings(DriftTubeSettings, frozen=True):
    port: str
    channel: Channel = 1
    trigger_channel: Channel = 2
    trigger_volts: float = 1.0
    sweeps: Annotated[int, Meta(ge=1, le=100_000)] = 16
    volts_per_amp: Positive | None = None


class ScpiScope(Driver[ScopeSettings]):
    """Averages single sweeps, each of 8 bits. The time base and the vertical scale are set on the scope."""

    settings_type = ScopeSettings
    _link: Link

    def __init__(self, settings: ScopeSettings, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._connected = False
        self._preamble: Preamble | None = None
        self._axis = Axis("drift", "ms", np.empty(0))
        self._sum: Floats = np.empty(0)
        self._sweeps = self._clipped = 0

    def probe(self) -> str:
        with closing(Link(self.settings.port, self.context.clock)) as self._link:
            return self._identify()

    def open(self) -> None:
        self._link = Link(self.settings.port, self.context.clock)
        self._connected, self._preamble = True, None
        self._identify()
        source = f"CHANnel{self.settings.channel}"
        self._send(":TRIGger:MODE EDGE", f":TRIGger:EDGE:SOURce CHANnel{self.settings.trigger_channel}")
        self._send(":TRIGger:EDGE:SLOPe POSitive", f":TRIGger:EDGE:LEVel {self.settings.trigger_volts}")
        self._send(f":WAVeform:SOURce {source}", ":WAVeform:MODE NORMal", ":WAVeform:FORMat BYTE")
        if not self._ask(":WAVeform:SOURce?").endswith(source[-1].encode()):
            raise InstrumentError(f"the scope refused to read channel {self.settings.channel}. Switch it on")

    def read(self) -> Scan | None:
        try:
            self._add(*self._sweep())
        except NoAnswerError as error:
            self._preamble = None
            self._link.drain(0.2, _REPLY_S)
            self._identify()
            return Scan.damaged("ims", str(error), self.context.clock.now())
        if self._sweeps < self.settings.sweeps:
            return None
        gain, self._preamble = self.settings.volts_per_amp, None
        return Scan(
            self._sum / self._sweeps / (gain or 1),
            (self._axis,),
            "ims",
            "A" if gain else "V",
            self.context.clock.now(),
            conditions={**self.settings.conditions(), "sweeps": self._sweeps},
            fault="the trace runs off the screen. Raise the volts a division"
            if 2 * self._clipped > self._sweeps
            else None,
        )

    def close(self) -> None:
        if self._connected:
            self._connected = False
            with closing(self._link), suppress(InstrumentError):
                self._send(":RUN")

    def _identify(self) -> str:
        identity = self._ask("*IDN?").decode("ascii", "replace")
        if not identity.upper().startswith("RIGOL"):
            raise InstrumentError(
                f"{self._link.name} answers as {identity[:60]!r}, not as a Rigol oscilloscope"
            )
        return identity

    def _sweep(self) -> tuple[Preamble, bytes]:
        self._send(":SINGle")
        start, armed = self.context.clock.monotonic(), False
        while True:
            stopped = self._ask(":TRIGger:STATus?") == b"STOP"
            waited_s = self.context.clock.monotonic() - start
            if stopped and (armed or waited_s > _ARMING_S):
                break
            if waited_s > _TRIGGER_S:
                raise NoAnswerError(f"no gate pulse came on channel {self.settings.trigger_channel}")
            armed = not stopped
            self.context.stop.wait(_STATUS_EVERY_S)
        preamble = parse_preamble(self._ask(":WAVeform:PREamble?"))
        self._send(":WAVeform:DATA?")
        block = self._block()
        if preamble is None or len(block) != preamble.points:
            raise NoAnswerError("the sweep does not match its preamble")
        return preamble, block

    def _block(self) -> bytes:
        """Read by length, since the data may hold any byte."""
        start = self._link.read(2, _REPLY_S)
        length = (
            self._link.read(int(start[1:]), _REPLY_S) if start[:1] == b"#" and start[1:].isdigit() else b""
        )
        if not length.isdigit() or int(length) > MAX_POINTS:
            raise NoAnswerError("the sweep has a garbled header")
        block = self._link.read(int(length) + 1, _REPLY_S)
        if not block.endswith(b"\n"):
            raise NoAnswerError("the sweep is longer than its header says")
        return block[:-1]

    def _add(self, preamble: Preamble, block: bytes) -> None:
        # Somebody may turn a knob. Sweeps from before that cannot be averaged with those after.
        if preamble != self._preamble:
            self._preamble, self._sum = preamble, np.zeros(preamble.points)
            self._sweeps = self._clipped = 0
            if not np.array_equal(preamble.times_ms(), self._axis.values):
                self._axis = Axis("drift", "ms", preamble.times_ms())
        self._sum += preamble.volts(block)
        self._sweeps += 1
        self._clipped += (
            np.isin(np.frombuffer(block, np.uint8)[self._axis.values > GATE_MS], (0, 255)).sum().item() > 2
        )

    def _send(self, *commands: str) -> None:
        for command in commands:
            self._link.write(f"{command}\n".encode())

    def _ask(self, query: str) -> bytes:
        self._send(query)
        return self._link.read_until(b"\n", _REPLY_S).strip()
