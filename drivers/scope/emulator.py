"""A Rigol oscilloscope on a drift tube, as far as the driver uses one."""

import re
from collections import deque
from collections.abc import Callable
from typing import Literal

import numpy as np

from ...spectra.scan import Floats, Scan
from .protocol import encode_block

Fault = Literal["short block", "long block"]

# The level of 0 V, in the middle of the 8 bits.
_Y_REFERENCE = 127
# Enough to dither the rounding, so that averaging gains resolution.
_NOISE_LEVELS = 0.5


class ScopeEmulator:
    """An emulated oscilloscope, to be served by ``on_tcp``. Each sweep gets its own noise, and has 8 bits.

    Args:
        source: Returns a spectrum in volts.
        sweeps: The number of sweeps for each call of ``source``.
        sweep_s: The time from arming to the trigger, in seconds.

    Attributes:
        gate: Whether the ion gate pulses. Nothing triggers without it.
        volts_a_level: The vertical scale, in volts per level.
    """

    def __init__(self, source: Callable[[], Scan], *, sweeps: int = 16, sweep_s: float = 0.025) -> None:
        self.gate = True
        self.volts_a_level = 0.01
        self._source = source
        self._sweeps_per_spectrum = sweeps
        self._sweep_s = sweep_s
        self._random = np.random.default_rng(0)
        self._faults: deque[Fault] = deque()
        self._input = b""
        self._channel = b"1"
        self._triggers_at: float | None = None
        self._sweep_count = 0
        self._drift_ms: Floats = np.arange(2.0)
        self._volts: Floats = np.zeros(2)

    def inject(self, fault: Fault) -> None:
        """Spoil the next sweep that is read."""
        self._faults.append(fault)

    def exchange(self, received: bytes, now_s: float) -> bytes:
        """Finish the sweep that is due by ``now_s``, and return the replies to the commands received."""
        *lines, self._input = (self._input + received).split(b"\n")
        if self._triggers_at is not None and now_s >= self._triggers_at and self.gate:
            self._triggers_at = None
            if self._sweep_count % self._sweeps_per_spectrum == 0:
                scan = self._source()
                self._drift_ms = scan.axes[0].values
                self._volts = scan.values
            self._sweep_count += 1
        # SCPI lets the lower-case part of a word be left out.
        return b"".join(self._execute(re.sub(rb"[a-z]", b"", line.strip()), now_s) for line in lines)

    def _execute(self, command: bytes, now_s: float) -> bytes:
        if command == b":SING":
            self._triggers_at = now_s + self._sweep_s
        elif command.startswith(b":WAV:SOUR "):
            self._channel = command[-1:]
        elif command == b":WAV:DATA?":
            return self._block()
        first_s = self._drift_ms[0] / 1000
        step_s = (self._drift_ms[1] - self._drift_ms[0]) / 1000
        replies = {
            b"*IDN?": "RIGOL TECHNOLOGIES,DS1054Z,EMULATED,00.04.04",
            b":WAV:SOUR?": f"CHAN{self._channel.decode()}",
            b":TRIG:STAT?": "STOP" if self._triggers_at is None else "WAIT",
            b":WAV:PRE?": f"0,0,{len(self._volts)},1,{step_s:e},{first_s:e},0,{self.volts_a_level:e},0,{_Y_REFERENCE}",
        }
        return f"{replies[command]}\n".encode() if command in replies else b""

    def _block(self) -> bytes:
        levels = self._random.normal(self._volts / self.volts_a_level + _Y_REFERENCE, _NOISE_LEVELS)
        block = encode_block(np.clip(levels.round(), 0, 255).astype(np.uint8).tobytes())
        fault = self._faults.popleft() if self._faults else None
        if fault == "short block":
            return block[:-20]
        if fault == "long block":
            return block[:-1] + b"xx\n"
        return block
