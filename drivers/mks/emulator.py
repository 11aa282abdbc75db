"""An MKS Cirrus, byte for byte, with faults that can be injected. Written from other people's clients."""

from collections import deque
from collections.abc import Callable
from typing import Literal

from ...spectra.scan import Floats
from .protocol import END, parse

Fault = Literal["garble", "lost point", "skipped", "trip", "stuck valve"]


class MksEmulator:
    """``source`` gives the readings at masses 1, 2, 3…, and may look at ``valve``.

    While ``overpressure`` is set the filament will not light, and while ``taken`` another program has control.
    """

    def __init__(self, source: Callable[[], Floats], *, scan_s: float = 0.25, top_mass: int = 200) -> None:
        self.overpressure = self.taken = self.lit = False
        self.valve = self.lightings = 0
        self._source, self._scan_s, self._top = source, scan_s, top_mass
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
        self._input, self._controlled = b"", False
        return b"MKSRGA  Single\r\n  Protocol_Revision 1.1" + END

    def exchange(self, received: bytes, now_s: float) -> bytes:
        *lines, self._input = (self._input + received.replace(b"\r", b"\n")).split(b"\n")
        messages = []
        if self._due_s is not None and now_s >= self._due_s:
            self._due_s, messages = None, self._scan()
        for words in (message[0] for message in map(parse, lines) if message):
            answer = self._tell(words[0])
            if answer is None and (self._take(words) or self._scan_as_told(words, now_s)):
                answer = {}
            said = {"Number": 200, "Description": '"Refused"'} if answer is None else answer
            details = "".join(f"\r\n  {key} {value}" for key, value in said.items())
            messages.append(f"{words[0]}  {'ERROR' if answer is None else 'OK'}{details}")
        return b"".join(message.encode("latin-1") + END for message in messages)

    def _tell(self, question: str) -> dict[str, object] | None:
        answers: dict[str, dict[str, object]] = {
            "Info": {"SerialNumber": "LM00-00000000", "Name": '"Emulated Cirrus"', "MaxMass": self._top},
            "FilamentInfo": {"SummaryState": "ON" if self.lit else "OFF", "Trip": self._trip},
            "CirrusInfo": {"ValvePosition": self.valve},
        }
        return answers.get(question)

    def _take(self, words: list[str]) -> bool:
        match words:
            case ["Control", _, _] if not self.taken:
                self._controlled = True
            case _ if not self._controlled:
                return False
            case ["Release"]:
                self._controlled = False
            case ["FilamentControl", "On"]:
                self.lightings += 1
                self.lit, self._trip = not self.overpressure, "Emission" if self.overpressure else "None"
            case ["FilamentControl", "Off"]:
                self.lit = False
            case ["CirrusValvePosition", position] if position.isdecimal():
                self.valve = int(position)
            case _:
                return False
        return True

    def _scan_as_told(self, words: list[str], now_s: float) -> bool:
        match words if self._controlled else []:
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
        fault, gas = self._faults.popleft() if self._faults else None, self._source()
        self.valve += fault == "stuck valve"
        if fault == "trip":
            self.lit, self._trip = False, "Emission"
        values = [f"{gas[mass - 1] * self.lit if mass <= len(gas) else 0:.5e}" for mass in self._masses]
        values[0] = {"garble": "1.2?-5", "skipped": "MultSkipped"}.get(fault or "", values[0])
        readings = [f"MassReading  {mass} {value}" for mass, value in zip(self._masses, values, strict=True)]
        start = ["StartingScan  1 0 0", "StartingMeasurement  nose", "ZeroReading  5.5 0.0"]
        return start + readings[fault == "lost point" :]
