"""A Hiden unit, byte for byte, with faults that can be injected. Written from other people's clients."""

from collections import deque
from collections.abc import Callable
from typing import Literal

from ...spectra.scan import Floats
from .protocol import NO_MORE_DATA

Fault = Literal["garble", "lost point", "end", "trip"]

_UNKNOWN_COMMAND = "*C001*"
# Shorter than a sweep of 100 masses, so that the driver has to join replies.
_MAX_REPLY_CHARACTERS = 1000
# Bounds the memory of a run that nobody reads.
_MAX_BUFFERED_CHARACTERS = 2**20


class HidenEmulator:
    """An emulated Hiden unit, to be served by ``on_tcp`` or ``on_pty``.

    A run whose rows have mode 1 switches the filament on when it starts, as real units appear to.

    Args:
        source: Returns the readings at masses 1, 2, 3…, in torr.
        scan_s: The duration of a cycle, in seconds.
        top_mass: The highest m/z.

    Attributes:
        overpressure: While it is set, the filament trips on being switched on.
        lightings: How many times the filament has been switched on.
    """

    def __init__(self, source: Callable[[], Floats], *, scan_s: float = 0.25, top_mass: int = 200) -> None:
        self.overpressure = False
        self.lightings = 0
        self._source = source
        self._scan_s = scan_s
        self._top_mass = top_mass
        self._faults: deque[Fault] = deque()
        self._devices = {"mode": 0, "enable": 0, "emok": 0, "filok": 1, "ptrip": 0, "overtemp": 0}
        self._armed = {"F1": 1, "F2": 0}
        self._rows: list[dict[str, str]] = []
        self._input = b""
        self._data = ""
        self._now_s = 0.0
        self._due_s: float | None = None

    @property
    def lit(self) -> bool:
        """Whether the filament is on."""
        return bool(self._devices["emok"])

    def inject(self, fault: Fault) -> None:
        """Spoil the next cycle."""
        self._faults.append(fault)

    def exchange(self, received: bytes, now_s: float) -> bytes:
        """Run the cycle that is due by ``now_s``, and return the replies to the commands received."""
        self._now_s = now_s
        if self._due_s is not None and now_s >= self._due_s:
            self._due_s = now_s + self._scan_s
            self._data = (self._data + self._cycle())[-_MAX_BUFFERED_CHARACTERS:]
        *lines, self._input = (self._input + received).split(b"\r")
        replies = [self._execute(line.decode("latin-1").split()) for line in lines]
        return "".join(f"{reply}\r\n" for reply in replies).encode()

    def _execute(self, words: list[str]) -> str:
        match words:
            case ["pget", "name"]:
                return '"HAL RC RGA 201 #00000"'
            case ["lmax", "mass"]:
                return f"{self._top_mass}.00"
            case ["lunt", _]:
                return "torr"
            case ["lget", device] if device in self._devices:
                return str(self._devices[device])
            case ["data"] | ["data", "all"]:
                reply = self._data[:_MAX_REPLY_CHARACTERS]
                self._data = self._data[_MAX_REPLY_CHARACTERS:]
                return reply or NO_MORE_DATA
            case ["sjob", "lget", "Ascans"] if self._rows:
                self._enter_mode(int(self._rows[0].get("mode", 0)))
                self._due_s = self._now_s + self._scan_s
                return "task 1, job 1,"
        return "" if self._set(words) else _UNKNOWN_COMMAND

    def _set(self, words: list[str]) -> bool:
        match words:
            case ["lput", "F1" | "F2" as filament, "0", "0" | "1" as armed]:
                self._armed[filament] = int(armed)
            case ["lset", "mode", "0" | "1" as mode]:
                self._enter_mode(int(mode))
            case ["sset", "state", "Abort:"]:
                self._due_s = None
            case ["data", "stop"]:
                self._data = ""
            case ["sdel", "all"]:
                self._rows = []
            case ["sset", "row", row] if row == str(len(self._rows) + 1):
                self._rows.append({})
            case (
                ["sset", "scan" | "cycles", _]
                | ["lset", "enable", _]
                | ["pset", _, _]
                | ["data", "on"]
                | ["lini", _]
            ):
                pass
            case ["sset", key, value] if self._rows:
                self._rows[-1][key] = value
            case _:
                return False
        return True

    def _enter_mode(self, mode: int) -> None:
        filament_requested = bool(mode and any(self._armed.values()))
        if filament_requested and not self.lit:
            self.lightings += 1
        self._devices |= {"mode": mode, "emok": int(filament_requested and not self.overpressure)}
        if filament_requested:
            self._devices["ptrip"] = int(self.overpressure)

    def _cycle(self) -> str:
        fault = self._faults.popleft() if self._faults else None
        if fault == "trip":
            self._devices |= {"emok": 0, "ptrip": 1}
        if not self.lit:
            return "*P112*" if self._devices["ptrip"] else "*P114*"
        if fault == "end":
            self._due_s = None
            return "!"
        gas = self._source()
        masses = [mass for row in self._rows for mass in range(int(row["start"]), int(row["stop"]) + 1)]
        points = [f"{mass}.00:{gas[mass - 1] if mass <= len(gas) else 0: .5E}," for mass in masses]
        if fault == "lost point":
            points = points[1:]
        text = "".join(points)
        if fault == "garble":
            text = text.replace("E", "?", 1)
        is_sweep = len(masses) > len(self._rows)
        if is_sweep:
            text = "{" + text + "}"
        elapsed_ms = round(1000 * self._scan_s)
        return f"[/{elapsed_ms}/{text}]"
