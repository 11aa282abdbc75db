"""An RGA head, byte for byte, with faults that can be injected. Written from the manual, not from hardware."""

import re
from collections import deque
from collections.abc import Callable
from typing import Literal

import numpy as np

from ...spectra.scan import Floats
from . import protocol

Fault = Literal["lost byte", "surplus bytes", "stall", "garble", "trip", "supply"]

_NOISE_A = (7e-15, 1e-14, 1.5e-14, 2e-14, 4e-14, 1.2e-13, 2.5e-13, 5e-13)
_PEAK_SIGMA_AMU = 0.2
_ANSWERED_BY_STATUS = ("FL", "EE", "IE", "VF", "HV")
_UNKNOWN_COMMAND, _BAD_PARAMETER, _TOO_LONG, _CONFLICT = 1, 2, 4, 64


class RgaEmulator:
    """``source`` gives amps at masses 1, 2, 3…, and is called for each scan, or each round of single masses.

    A scan takes ``scan_s``, or by default as long as on a real head. Commands named in ``refused`` are
    ignored, and while ``overpressure`` is set the filament will not light.
    """

    def __init__(
        self,
        source: Callable[[], Floats],
        *,
        top_mass: int = 200,
        noise: bool = True,
        scan_s: float | None = None,
        mass_offset: float = 0.0,
        multiplier: bool = True,
    ) -> None:
        self.refused: set[str] = set()
        self.overpressure = False
        self.commands: deque[str] = deque(maxlen=10_000)
        self._source, self._top, self._noise, self._scan_s = source, top_mass, noise, scan_s
        self._mass_offset, self._multiplier = mass_offset, multiplier
        self._limits = {
            "FL": (0, 3.5, 1.0), "EE": (25, 105, 70), "IE": (0, 1, 1), "VF": (0, 150, 90), "HV": (0, 2490, 1400),
            "NF": (0, 7, 4), "MI": (1, top_mass, 1), "MF": (1, top_mass, top_mass), "SA": (10, 25, 10),
            "SP": (0, 10, 0.1), "ST": (0, 100, 0.01), "MG": (0, 2000, 1.0), "MV": (0, 2490, 1400),
        }  # fmt: skip
        self._random = np.random.default_rng(0)
        self._faults: deque[Fault] = deque()
        self._gas, self._last_single = np.zeros(top_mass), top_mass + 1
        self._unsent = b""
        self._scans_left = 0.0
        self._analog = False
        self._sent_at = 0.0
        self._bytes_a_second = 1.0
        self.power_cycle()

    def power_cycle(self) -> None:
        self.settings: dict[str, float] = {name: limits[2] for name, limits in self._limits.items()} | {
            "FL": 0,
            "HV": 0,
        }
        self._errors = {name: 0 for name, _, _ in protocol.ERROR_BYTES.values()}
        self._input = b""
        self._abort()

    def inject(self, fault: Fault) -> None:
        """Spoil the next scan that starts."""
        self._faults.append(fault)

    def trip(self) -> None:
        """Shut down for overpressure, without a word to the host."""
        self.settings |= {"FL": 0, "HV": 0}
        self._errors["EF"] = 1 << 5

    def exchange(self, received: bytes, now_s: float) -> bytes:
        *lines, self._input = (self._input + received.replace(b"\n", b"")).split(b"\r")
        reply = b"".join(self._obey(line.decode("latin-1").upper(), now_s) for line in lines if line)
        if not self._unsent and self._scans_left:
            self._start_scan(now_s)
        count = (
            min(len(self._unsent), int((now_s - self._sent_at) * self._bytes_a_second)) if self._unsent else 0
        )
        self._sent_at += count / self._bytes_a_second
        due, self._unsent = self._unsent[:count], self._unsent[count:]
        return reply + due

    def _abort(self) -> None:
        self._unsent = b""
        self._scans_left = 0.0

    def _obey(self, line: str, now_s: float) -> bytes:
        self._abort()
        self.commands.append(line)
        name, parameter = line[:2], line[2:]
        if len(line) > 13:
            return self._refuse(_TOO_LONG)
        if not re.fullmatch(r"|[*?]|\d+\.?\d*|\.\d+", parameter) or (
            name in self.refused and parameter != "?"
        ):
            return self._refuse(_BAD_PARAMETER)
        if parameter == "?":
            return self._answer(name)
        if name in self._limits:
            return self._set(name, parameter)
        return self._trigger(name, parameter, now_s)

    def _answer(self, name: str) -> bytes:
        first, last = self.settings["MI"], self.settings["MF"]
        if name == "TP":
            return self._words(np.array([self._total(self._gas)]))
        known = self.settings | self._errors | {"ER": self._status(), "MO": int(self._multiplier)}
        known |= {"HP": last - first + 1, "AP": (last - first) * self.settings["SA"] + 1}
        if name in ("EC", "EM", "EP"):
            self._errors[name] = 0
        if name == "ID":
            return f"SRSRGA{self._top:03}VER0.24SN19045\n\r".encode()
        return f"{known[name]:g}\n\r".encode() if name in known else self._refuse(_UNKNOWN_COMMAND)

    def _set(self, name: str, parameter: str) -> bytes:
        lowest, highest, default = self._limits[name]
        value = default if parameter == "*" else float(parameter or "nan")
        if not lowest <= value <= highest or (name == "HV" and not self._multiplier):
            return self._refuse(_BAD_PARAMETER)
        changed = self.settings | {name: value}
        if changed["MI"] > changed["MF"]:
            return self._refuse(_CONFLICT)
        self.settings = changed
        if name == "FL" and value:
            self._errors["EF"] = 0
            if self.overpressure:
                self.trip()
        return self._status_reply() if name in _ANSWERED_BY_STATUS else b""

    def _trigger(self, name: str, parameter: str, now_s: float) -> bytes:
        number = 1.0 if parameter == "*" else float(parameter or "inf")
        if name in ("HS", "SC"):
            self._scans_left, self._analog = number, name == "SC"
        elif name == "MR" and number > self._top:
            return self._refuse(_BAD_PARAMETER)
        elif name == "MR" and number:
            if number <= self._last_single:
                self._sample()
            self._last_single = int(number)
            self._transmit(self._gas[[self._last_single - 1]], 1, now_s)
        elif name in ("IN", "CA", "CL"):
            if name == "IN" and number == 2:
                self.settings |= {"FL": 0, "HV": 0}
            return self._status_reply()
        elif name not in ("MR", "TP", "ML"):
            return self._refuse(_UNKNOWN_COMMAND)
        return b""

    def _start_scan(self, now_s: float) -> None:
        self._scans_left -= 1
        self._sample()
        first, last, steps = (int(self.settings[name]) for name in ("MI", "MF", "SA"))
        currents = self._gas[first - 1 : last]
        if self._analog:
            mz = first + np.arange((last - first) * steps + 1) / steps
            distances = mz[:, None] - np.arange(1, self._top + 1) - self._mass_offset
            currents = np.exp(-0.5 * (distances / _PEAK_SIGMA_AMU) ** 2) @ self._gas
        self._transmit(np.append(currents, self._total(self._gas)), last - first + 1, now_s)

    def _sample(self) -> None:
        self._gas = np.zeros(self._top)
        if self.settings["FL"]:
            amps = self._source()[: self._top]
            self._gas[: len(amps)] = (
                amps * self.settings["FL"] * (1000 * self.settings["MG"] if self.settings["HV"] else 1)
            )

    def _total(self, gas: Floats) -> float:
        return 0.0 if self.settings["HV"] else float(gas.sum()) / 10

    def _transmit(self, currents: Floats, masses: int, now_s: float) -> None:
        data = self._words(currents)
        middle = len(data) // 8 * 4
        match self._faults.popleft() if self._faults else None:
            case "lost byte":
                data = data[:middle] + data[middle + 1 :]
            case "surplus bytes":
                data = data[:middle] + b"\x00\x00\x00" + data[middle:]
            case "stall":
                data = data[:middle]
            case "garble":
                data = data[: middle + 3] + b"\xa5" + data[middle + 4 :]
            case "trip":
                self.trip()
                data = data[:middle] + bytes(len(data) - middle)
            case "supply":
                self._errors["EP"] = 1 << 6
        real_s = masses * protocol.SECONDS_PER_MASS[int(self.settings["NF"])]
        self._unsent, self._sent_at = data, now_s
        self._bytes_a_second = max(len(data), 1) / max(real_s if self._scan_s is None else self._scan_s, 1e-6)

    def _words(self, currents: Floats) -> bytes:
        if self._noise:
            currents = self._random.normal(currents, _NOISE_A[int(self.settings["NF"])])
        return (
            np.clip(np.round(currents / protocol.AMPS_PER_COUNT), -(2**31), 2**31 - 1).astype("<i4").tobytes()
        )

    def _status(self) -> int:
        return sum(1 << bit for bit, (name, _, _) in protocol.ERROR_BYTES.items() if self._errors[name])

    def _status_reply(self) -> bytes:
        return f"{self._status()}\n\r".encode()

    def _refuse(self, cause: int) -> bytes:
        self._errors["EC"] |= cause
        return b""
