"""A Rigol oscilloscope on a drift tube, as far as the driver uses one."""

import re
from collections import deque
from collections.abc import Callable
from typing import Literal

import numpy as np

from ...spectra.scan import Floats, Scan
from .protocol import encode_block

Fault = Literal["short block", "long block"]

_Y_REFERENCE = 127


class ScopeEmulator:
    """``source`` gives a spectrum in volts, and is called once for every ``sweeps`` sweeps.

    Each sweep gets noise of its own and is rounded to 8 bits. Nothing triggers while ``gate`` is false.
    """

    def __init__(self, source: Callable[[], Scan], *, sweeps: int = 16, sweep_s: float = 0.025) -> None:
        self.gate = True
        self.volts_a_level = 0.01
        self._source, self._sweeps, self._sweep_s = source, sweeps, sweep_s
        self._random = np.random.default_rng(0)
        self._faults: deque[Fault] = deque()
        self._input = b""
        self._channel = b"1"
        self._triggers_at: float | None = None
        self._count = 0
        self._drift_ms: Floats = np.arange(2.0)
        self._volts: Floats = np.zeros(2)

    def inject(self, fault: Fault) -> None:
        """Spoil the next sweep that is read."""
        self._faults.append(fault)

    def exchange(self, received: bytes, now_s: float) -> bytes:
        *lines, self._input = (self._input + received).split(b"\n")
        if self._triggers_at is not None and now_s >= self._triggers_at and self.gate:
            self._triggers_at = None
            if self._count % self._sweeps == 0:
                scan = self._source()
                self._drift_ms, self._volts = scan.axes[0].values, scan.values
            self._count += 1
        # SCPI lets the lower-case part of a word be left out.
        return b"".join(self._obey(re.sub(rb"[a-z]", b"", line.strip()), now_s) for line in lines)

    def _obey(self, command: bytes, now_s: float) -> bytes:
        if command == b":SING":
            self._triggers_at = now_s + self._sweep_s
        elif command.startswith(b":WAV:SOUR "):
            self._channel = command[-1:]
        elif command == b":WAV:DATA?":
            return self._block()
        first_s, step_s = self._drift_ms[0] / 1000, (self._drift_ms[1] - self._drift_ms[0]) / 1000
        replies = {
            b"*IDN?": "RIGOL TECHNOLOGIES,DS1054Z,EMULATED,00.04.04",
            b":WAV:SOUR?": f"CHAN{self._channel.decode()}",
            b":TRIG:STAT?": "STOP" if self._triggers_at is None else "WAIT",
            b":WAV:PRE?": f"0,0,{len(self._volts)},1,{step_s:e},{first_s:e},0,{self.volts_a_level:e},0,{_Y_REFERENCE}",
        }
        return f"{replies[command]}\n".encode() if command in replies else b""

    def _block(self) -> bytes:
        levels = self._random.normal(self._volts / self.volts_a_level + _Y_REFERENCE, 0.5)
        block = encode_block(np.clip(levels.round(), 0, 255).astype(np.uint8).tobytes())
        fault = self._faults.popleft() if self._faults else None
        return {"short block": block[:-20], "long block": block[:-1] + b"xx\n", None: block}[fault]
