"""An MKS Cirrus, byte for byte, with faults that can be injected. Written from other people's clients."""

from collections import deque
from collections.abc import Callable
from typing import Literal

from ...spectra.scan import Floats
from .protocol import END, parse

Fault = Literal["garble", "lost point", "skipped", "trip", "stuck valve"]


def _format_reply(name: str, status: str, fields: dict[str, object]) -> str:
    details = "".join(f"\r\n  {key} {value}" for key, value in fields.items())
    return f"{name}  {status}{details}"


class MksEmulator:
    """An emulated MKS Cirrus, to be served by ``on_tcp``.

    Args:
        source: Returns the readings at masses 1, 2, 3…, in pascal. It may look at ``valve``.
        scan_s: The duration of a scan, in seconds.
        top_mass: The highest m/z.

    Attributes:
        overpressure: While it is set, the filament trips on being switched on.
        taken: Whether another program has control.
        lit: Whether the filament is on.
        lightings: How many times the filament has been switched on.
        valve: The position of the inlet valve.
    """

    def __init__(self, source: Callable[[], Floats], *, scan_s: float = 0.25, top_mass: int = 200) -> None:
        self.overpressure = False
        self.taken = False
        self.lit = False
        self.lightings = 0
        self.valve = 0
        self._source = source
        self._scan_s = scan_s
        self._top_mass = top_mass
        self._faults: deque[Fault] = deque()
        self._trip = "None"
        self._controlled = False
        self._masses: list[int] = []
        self._input = b""
        self._due_s: float | None = None

    def inject(self, fault: Fault) -> None:
        """Spoil the next scan."""
        self._faults.append(fault)

    def greeting(self) -> bytes:
        """Start a new connection, and return the message that opens it."""
        self._input = b""
        self._controlled = False
        return b"MKSRGA  Single\r\n  Protocol_Revision 1.1" + END

    def exchange(self, received: bytes, now_s: float) -> bytes:
        """Return the readings that are due by ``now_s``, and the replies to the commands received."""
        self._input += received.replace(b"\r", b"\n")
        *lines, self._input = self._input.split(b"\n")
        messages = []
        if self._due_s is not None and now_s >= self._due_s:
            self._due_s = None
            messages = self._scan()
        for request in map(parse, lines):
            if request:
                messages.append(self._reply(request[0], now_s))
        return b"".join(message.encode("latin-1") + END for message in messages)

    def _reply(self, words: list[str], now_s: float) -> str:
        name = words[0]
        fields = self._query(name)
        if fields is not None:
            return _format_reply(name, "OK", fields)
        if self._execute_control_command(words) or self._execute_scan_command(words, now_s):
            return _format_reply(name, "OK", {})
        return _format_reply(name, "ERROR", {"Number": 200, "Description": '"Refused"'})

    def _query(self, name: str) -> dict[str, object] | None:
        answers: dict[str, dict[str, object]] = {
            "Info": {"SerialNumber": "LM00-00000000", "Name": '"Emulated Cirrus"', "MaxMass": self._top_mass},
            "FilamentInfo": {"SummaryState": "ON" if self.lit else "OFF", "Trip": self._trip},
            "CirrusInfo": {"ValvePosition": self.valve},
        }
        return answers.get(name)

    def _execute_control_command(self, words: list[str]) -> bool:
        match words:
            case ["Control", _, _] if not self.taken:
                self._controlled = True
            case _ if not self._controlled:
                return False
            case ["Release"]:
                self._controlled = False
            case ["FilamentControl", "On"]:
                self.lightings += 1
                self.lit = not self.overpressure
                self._trip = "Emission" if self.overpressure else "None"
            case ["FilamentControl", "Off"]:
                self.lit = False
            case ["CirrusValvePosition", position] if position.isdecimal():
                self.valve = int(position)
            case _:
                return False
        return True

    def _execute_scan_command(self, words: list[str], now_s: float) -> bool:
        if not self._controlled:
            return False
        match words:
            case ["AddBarchart", _, first, last, _, _, _, _, _] if (first + last).isdecimal():
                self._masses = list(range(int(first), int(last) + 1))
            case ["MeasurementRemoveAll"] | ["AddPeakJump", _, _, _, _, _, _]:
                self._masses = []
            case ["MeasurementAddMass", mass] if mass.isdecimal():
                self._masses.append(int(mass))
            case ["ScanStart" | "ScanResume", "1"] if self._masses:
                self._due_s = now_s + self._scan_s
            case ["ScanStop"] | ["ScanAdd", _]:
                self._due_s = None
            case _:
                return False
        return True

    def _scan(self) -> list[str]:
        fault = self._faults.popleft() if self._faults else None
        gas = self._source()
        if fault == "stuck valve":
            self.valve += 1
        if fault == "trip":
            self.lit = False
            self._trip = "Emission"
        emission = 1 if self.lit else 0
        values = [f"{gas[mass - 1] * emission if mass <= len(gas) else 0:.5e}" for mass in self._masses]
        if fault == "garble":
            values[0] = "1.2?-5"
        if fault == "skipped":
            values[0] = "MultSkipped"
        readings = [f"MassReading  {mass} {value}" for mass, value in zip(self._masses, values, strict=True)]
        if fault == "lost point":
            readings = readings[1:]
        return ["StartingScan  1 0 0", "StartingMeasurement  nose", "ZeroReading  5.5 0.0", *readings]
