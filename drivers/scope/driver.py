"""The ``scpi-scope`` driver: the amplifier on one channel, and the ion gate's pulse as the trigger."""

from contextlib import closing, suppress
from typing import Annotated

import numpy as np
from msgspec import Meta

from ...spectra.ims.rip import GATE_MS
from ...spectra.scan import Axis, Floats, Scan, Technique
from ..base import Context, Driver, InstrumentError
from ..common.drift_tube import DriftTubeSettings, Positive
from ..transport import Link, NoAnswerError
from .protocol import MAX_POINTS, Preamble, parse_preamble

Channel = Annotated[int, Meta(ge=1, le=4)]

# The times and the number of points are judgements, and have not been tried on hardware.
_REPLY_TIMEOUT_S = 3.0
_QUIET_S = 0.2
_TRIGGER_TIMEOUT_S = 3.0
_STATUS_POLL_S = 0.005
# A scope may report the last sweep's STOP for a moment after it is told to arm.
_ARMING_S = 0.2
# A spike may touch the edge of the screen; a clipped peak stays there.
_MAX_CLIPPED_POINTS = 2
_SCREEN_EDGE_LEVELS = (0, 255)


class ScopeSettings(DriftTubeSettings, frozen=True):
    """``sweeps`` are averaged into a scan. With ``volts_per_amp``, the amplifier's gain, it is in amps."""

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
        self._sum_v: Floats = np.empty(0)
        self._sweep_count = 0
        self._clipped_sweeps = 0

    def technique(self) -> Technique:
        return "ims"

    def probe(self) -> str:
        with closing(Link(self.settings.port, self.context.clock)) as self._link:
            return self._identify()

    def open(self) -> None:
        self._link = Link(self.settings.port, self.context.clock)
        self._connected = True
        self._preamble = None
        self._identify()
        source = f"CHANnel{self.settings.channel}"
        self._send(":TRIGger:MODE EDGE", f":TRIGger:EDGE:SOURce CHANnel{self.settings.trigger_channel}")
        self._send(":TRIGger:EDGE:SLOPe POSitive", f":TRIGger:EDGE:LEVel {self.settings.trigger_volts}")
        self._send(f":WAVeform:SOURce {source}", ":WAVeform:MODE NORMal", ":WAVeform:FORMat BYTE")
        if not self._ask(":WAVeform:SOURce?").endswith(source[-1].encode()):
            raise InstrumentError(f"the scope refused to read channel {self.settings.channel}. Switch it on")

    def read(self) -> Scan | None:
        try:
            self._accumulate(*self._acquire_sweep())
        except NoAnswerError as error:
            self._preamble = None
            self._link.drain(_QUIET_S, _REPLY_TIMEOUT_S)
            self._identify()
            return Scan.damaged("ims", str(error), self.context.clock.now())
        if self._sweep_count < self.settings.sweeps:
            return None
        self._preamble = None
        return self._average()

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

    def _average(self) -> Scan:
        gain = self.settings.volts_per_amp
        is_mostly_clipped = 2 * self._clipped_sweeps > self._sweep_count
        return Scan(
            self._sum_v / self._sweep_count / (gain or 1),
            (self._axis,),
            "ims",
            "A" if gain else "V",
            self.context.clock.now(),
            conditions={**self.settings.conditions(), "sweeps": self._sweep_count},
            fault="the trace runs off the screen. Raise the volts a division" if is_mostly_clipped else None,
        )

    def _wait_for_trigger(self) -> None:
        start = self.context.clock.monotonic()
        armed = False
        while True:
            stopped = self._ask(":TRIGger:STATus?") == b"STOP"
            waited_s = self.context.clock.monotonic() - start
            if stopped and (armed or waited_s > _ARMING_S):
                return
            if waited_s > _TRIGGER_TIMEOUT_S:
                raise NoAnswerError(f"no gate pulse came on channel {self.settings.trigger_channel}")
            armed = not stopped
            self.context.stop.wait(_STATUS_POLL_S)

    def _acquire_sweep(self) -> tuple[Preamble, bytes]:
        self._send(":SINGle")
        self._wait_for_trigger()
        preamble = parse_preamble(self._ask(":WAVeform:PREamble?"))
        self._send(":WAVeform:DATA?")
        block = self._read_block()
        if preamble is None or len(block) != preamble.points:
            raise NoAnswerError("the sweep does not match its preamble")
        return preamble, block

    def _read_block(self) -> bytes:
        """Read by length, since the data may hold any byte."""
        header = self._link.read(2, _REPLY_TIMEOUT_S)
        length_digits = header[1:]
        length = b""
        if header.startswith(b"#") and length_digits.isdigit():
            length = self._link.read(int(length_digits), _REPLY_TIMEOUT_S)
        if not length.isdigit() or int(length) > MAX_POINTS:
            raise NoAnswerError("the sweep has a garbled header")
        block = self._link.read(int(length) + 1, _REPLY_TIMEOUT_S)
        if not block.endswith(b"\n"):
            raise NoAnswerError("the sweep is longer than its header says")
        return block[:-1]

    def _accumulate(self, preamble: Preamble, block: bytes) -> None:
        # Somebody may turn a knob. Sweeps from before that cannot be averaged with those after.
        if preamble != self._preamble:
            self._preamble = preamble
            self._sum_v = np.zeros(preamble.points)
            self._sweep_count = 0
            self._clipped_sweeps = 0
            if not np.array_equal(preamble.times_ms(), self._axis.values):
                self._axis = Axis("drift", "ms", preamble.times_ms())
        self._sum_v += preamble.volts(block)
        self._sweep_count += 1
        levels_after_gate = np.frombuffer(block, np.uint8)[self._axis.values > GATE_MS]
        if np.isin(levels_after_gate, _SCREEN_EDGE_LEVELS).sum() > _MAX_CLIPPED_POINTS:
            self._clipped_sweeps += 1

    def _send(self, *commands: str) -> None:
        for command in commands:
            self._link.write(f"{command}\n".encode())

    def _ask(self, query: str) -> bytes:
        self._send(query)
        return self._link.read_until(b"\n", _REPLY_TIMEOUT_S).strip()
