"""An RGA head, byte for byte, with faults that can be injected. Written from the manual, not from hardware."""

import re
from collections import deque
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ...spectra.scan import Floats
from . import protocol

Fault = Literal["lost byte", "surplus bytes", "stall", "garble", "trip", "supply"]

# The standard deviation of the baseline, by noise floor.
_NOISE_A = (7e-15, 1e-14, 1.5e-14, 2e-14, 4e-14, 1.2e-13, 2.5e-13, 5e-13)
# Narrow enough for neighbouring masses to be resolved.
_PEAK_SIGMA_AMU = 0.2
_ANSWERED_BY_STATUS = ("FL", "EE", "IE", "VF", "HV")
_MAX_COMMAND_LENGTH = 13
_PARAMETER = re.compile(r"|[*?]|\d+\.?\d*|\.\d+")
# Bounds the memory of an emulator that runs for days.
_MAX_LOGGED_COMMANDS = 10_000
# Keeps the byte rate finite when ``scan_s`` is 0.
_MIN_SCAN_S = 1e-6

# Bits of the error bytes, as in ``protocol.ERROR_BYTES``.
_UNKNOWN_COMMAND = 1 << 0
_BAD_PARAMETER = 1 << 1
_TOO_LONG = 1 << 2
_CONFLICT = 1 << 6
_PRESSURE_TOO_HIGH = 1 << 5
_SUPPLY_TOO_LOW = 1 << 6


class _Range(NamedTuple):
    lowest: float
    highest: float
    default: float


def _setting_ranges(top_mass: int) -> dict[str, _Range]:
    return {
        "FL": _Range(0, 3.5, 1.0),  # emission, mA
        "EE": _Range(25, 105, 70),  # electron energy, eV
        "IE": _Range(0, 1, 1),  # ion energy, low or high
        "VF": _Range(0, 150, 90),  # focus plate, V
        "HV": _Range(0, 2490, 1400),  # multiplier, V
        "NF": _Range(0, 7, 4),  # noise floor
        "MI": _Range(1, top_mass, 1),  # first mass
        "MF": _Range(1, top_mass, top_mass),  # last mass
        "SA": _Range(10, 25, 10),  # steps per amu
        "SP": _Range(0, 10, 0.1),  # partial pressure sensitivity, mA/Torr
        "ST": _Range(0, 100, 0.01),  # total pressure sensitivity, mA/Torr
        "MG": _Range(0, 2000, 1.0),  # stored multiplier gain, thousands
        "MV": _Range(0, 2490, 1400),  # stored multiplier voltage, V
    }


class RgaEmulator:
    """An emulated SRS RGA head, to be served by ``on_tcp`` or ``on_pty``.

    Args:
        source: Returns the currents at masses 1, 2, 3…, in amps at 1 mA of emission. It is called for each
            scan, or each round of single masses.
        top_mass: The highest m/z of the model.
        noise: Whether to add the baseline noise of the chosen noise floor.
        scan_s: The duration of a scan, in seconds. By default as long as on a real head.
        mass_offset: The shift of the peaks of an analog scan, in amu.
        multiplier: Whether an electron multiplier is fitted.

    Attributes:
        refused: The names of commands to reject.
        overpressure: While it is set, the filament trips on being switched on.
        commands: The latest commands received.
        settings: The value of each setting, by its command.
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
        self.commands: deque[str] = deque(maxlen=_MAX_LOGGED_COMMANDS)
        self._source = source
        self._top_mass = top_mass
        self._noise = noise
        self._scan_s = scan_s
        self._mass_offset = mass_offset
        self._has_multiplier = multiplier
        self._limits = _setting_ranges(top_mass)
        self._random = np.random.default_rng(0)
        self._faults: deque[Fault] = deque()
        self._currents = np.zeros(top_mass)
        self._last_single_mass = top_mass + 1
        self._unsent = b""
        self._scans_left = 0.0
        self._analog = False
        self._sent_at = 0.0
        self._bytes_per_s = 1.0
        self.power_cycle()

    def power_cycle(self) -> None:
        """Return to the default settings, with the filament and the multiplier off and no error on record."""
        self.settings: dict[str, float] = {name: limits.default for name, limits in self._limits.items()}
        self.settings |= {"FL": 0, "HV": 0}
        self._errors = {register.query: 0 for register in protocol.ERROR_BYTES.values()}
        self._input = b""
        self._abort()

    def inject(self, fault: Fault) -> None:
        """Spoil the next scan that starts."""
        self._faults.append(fault)

    def trip(self) -> None:
        """Shut down for overpressure, without notifying the host."""
        self.settings |= {"FL": 0, "HV": 0}
        self._errors["EF"] = _PRESSURE_TOO_HIGH

    def exchange(self, received: bytes, now_s: float) -> bytes:
        """Execute the commands received, and return the bytes that are due by ``now_s``."""
        self._input += received.replace(b"\n", b"")
        *lines, self._input = self._input.split(b"\r")
        reply = b"".join(self._execute(line.decode("latin-1").upper(), now_s) for line in lines if line)
        if not self._unsent and self._scans_left:
            self._start_scan(now_s)
        return reply + self._due_scan_bytes(now_s)

    def _due_scan_bytes(self, now_s: float) -> bytes:
        if not self._unsent:
            return b""
        count = min(len(self._unsent), int((now_s - self._sent_at) * self._bytes_per_s))
        self._sent_at += count / self._bytes_per_s
        due = self._unsent[:count]
        self._unsent = self._unsent[count:]
        return due

    def _abort(self) -> None:
        self._unsent = b""
        self._scans_left = 0.0

    def _execute(self, line: str, now_s: float) -> bytes:
        self._abort()
        self.commands.append(line)
        name = line[:2]
        parameter = line[2:]
        if len(line) > _MAX_COMMAND_LENGTH:
            return self._refuse(_TOO_LONG)
        is_refused = name in self.refused and parameter != "?"
        if is_refused or not _PARAMETER.fullmatch(parameter):
            return self._refuse(_BAD_PARAMETER)
        if parameter == "?":
            return self._query(name)
        if name in self._limits:
            return self._set(name, parameter)
        return self._trigger(name, parameter, now_s)

    def _query(self, name: str) -> bytes:
        first = self.settings["MI"]
        last = self.settings["MF"]
        if name == "TP":
            return self._encode_currents(np.array([self._total_current(self._currents)]))
        known = self.settings | self._errors | {"ER": self._status(), "MO": int(self._has_multiplier)}
        known |= {"HP": last - first + 1, "AP": (last - first) * self.settings["SA"] + 1}
        if name in ("EC", "EM", "EP"):
            self._errors[name] = 0
        if name == "ID":
            return f"SRSRGA{self._top_mass:03}VER0.24SN19045\n\r".encode()
        return f"{known[name]:g}\n\r".encode() if name in known else self._refuse(_UNKNOWN_COMMAND)

    def _set(self, name: str, parameter: str) -> bytes:
        lowest, highest, default = self._limits[name]
        value = default if parameter == "*" else float(parameter or "nan")
        if not lowest <= value <= highest or (name == "HV" and not self._has_multiplier):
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
            self._scans_left = number
            self._analog = name == "SC"
        elif name == "MR" and number > self._top_mass:
            return self._refuse(_BAD_PARAMETER)
        elif name == "MR" and number:
            if number <= self._last_single_mass:
                self._sample()
            self._last_single_mass = int(number)
            self._transmit(self._currents[[self._last_single_mass - 1]], 1, now_s)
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
        currents = self._currents[first - 1 : last]
        if self._analog:
            mz = first + np.arange((last - first) * steps + 1) / steps
            distances = mz[:, None] - np.arange(1, self._top_mass + 1) - self._mass_offset
            currents = np.exp(-0.5 * (distances / _PEAK_SIGMA_AMU) ** 2) @ self._currents
        self._transmit(np.append(currents, self._total_current(self._currents)), last - first + 1, now_s)

    def _sample(self) -> None:
        self._currents = np.zeros(self._top_mass)
        if self.settings["FL"]:
            amps = self._source()[: self._top_mass]
            gain = 1000 * self.settings["MG"] if self.settings["HV"] else 1
            self._currents[: len(amps)] = amps * self.settings["FL"] * gain

    def _total_current(self, currents: Floats) -> float:
        return 0.0 if self.settings["HV"] else float(currents.sum()) / 10

    def _transmit(self, currents: Floats, masses: int, now_s: float) -> None:
        data = self._apply_fault(self._encode_currents(currents))
        nominal_s = masses * protocol.SECONDS_PER_MASS[int(self.settings["NF"])]
        duration_s = nominal_s if self._scan_s is None else self._scan_s
        self._unsent = data
        self._sent_at = now_s
        self._bytes_per_s = max(len(data), 1) / max(duration_s, _MIN_SCAN_S)

    def _apply_fault(self, data: bytes) -> bytes:
        words = len(data) // protocol.WORD_BYTES
        middle = words // 2 * protocol.WORD_BYTES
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
                self._errors["EP"] = _SUPPLY_TOO_LOW
        return data

    def _encode_currents(self, currents: Floats) -> bytes:
        if self._noise:
            currents = self._random.normal(currents, _NOISE_A[int(self.settings["NF"])])
        counts = np.round(currents / protocol.AMPS_PER_COUNT)
        return np.clip(counts, -(2**31), 2**31 - 1).astype("<i4").tobytes()

    def _status(self) -> int:
        return sum(1 << bit for bit, register in protocol.ERROR_BYTES.items() if self._errors[register.query])

    def _status_reply(self) -> bytes:
        return f"{self._status()}\n\r".encode()

    def _refuse(self, cause: int) -> bytes:
        self._errors["EC"] |= cause
        return b""
