"""The ``hiden`` driver."""

import re
from contextlib import ExitStack, closing, suppress
from typing import Annotated, Literal

from msgspec import Meta

from ...spectra.scan import Scan
from ..base import InstrumentError
from ..common.quadrupole import MassSettings, RefusedError, TextQuadrupole
from ..transport import Link, NoAnswerError
from .protocol import NO_MORE_DATA, Cycles

# The times are judgements, and have not been tried on hardware.
_REPLY_TIMEOUT_S = 5.0
_POLL_S = 0.05
_QUIET_S = 0.1
# A reply to ``data`` holds many points. The limit only ends a line that has no terminator.
_MAX_REPLY_BYTES = 2**16
# For each status device, the value that means a trip, and its cause.
_TRIP_FLAGS = {"ptrip": (1, "overpressure"), "overtemp": (1, "overheating"), "filok": (0, "filament failure")}

Exponent = Annotated[int, Meta(ge=-15, le=-3)]


class HidenSettings(MassSettings, frozen=True, kw_only=True):
    """``ranges`` are the powers of ten between which the detector's range is chosen."""

    port: str
    baud: Annotated[int, Meta(ge=50)] = 115_200
    filament_number: Literal[1, 2] = 1
    detector: Literal["Faraday", "SEM"] = "Faraday"
    ranges: tuple[Exponent, Exponent] = (-10, -5)
    dwell_percent: Annotated[int, Meta(ge=1, le=1000)] = 100
    silence_s: Annotated[float, Meta(gt=0)] = 60.0


class Hiden(TextQuadrupole[HidenSettings]):
    """One endless run is started, and only while the filament is on: starting a run may switch it on."""

    settings_type = HidenSettings

    _link: Link
    _cycles: Cycles
    _unit: str
    _last_data_at: float

    def _connect(self, connection: ExitStack) -> str:
        link = Link(self.settings.port, self.context.clock, baud=self.settings.baud)
        self._link = connection.enter_context(closing(link))
        self._synchronise()
        self._ask("pset terse 1")
        name = self._ask("pget name").strip('"')
        self.settings.check_range(name, self._ask_number("lmax mass"))
        return name

    def _take_control(self) -> None:
        self._abort()
        self._ask("sdel all")
        self._unit = self._ask(f"lunt {self.settings.detector}").strip('"')

    def _filament_is_on(self) -> bool:
        return (
            all(self._ask_number(f"lget {device}") == 1 for device in ("mode", "emok"))
            and not self._recorded_fault()
        )

    def _recorded_fault(self) -> str | None:
        for flag, (tripped_value, cause) in _TRIP_FLAGS.items():
            if self._ask_number(f"lget {flag}") == tripped_value:
                return cause
        return None

    def _switch_on(self) -> None:
        for number in (1, 2):
            self._ask(f"lput F{number} 0 {int(number == self.settings.filament_number)}")
        self._ask("lset enable 1")
        self._ask("lset mode 1")

    def _switch_off(self) -> None:
        # These count even if no reply gets through.
        self._link.write(b"\rsset state Abort:\rlset mode 0\r")
        self._synchronise()
        self._abort()
        for command in ("lset mode 0", "lset enable 0", "lput F1 0 0", "lput F2 0 0"):
            self._ask(command)

    def _start_scanning(self) -> None:
        settings = self.settings
        self._ask("sdel all")
        self._ask("sset scan Ascans")
        spans = [(mass, mass) for mass in settings.masses] or [(settings.first_mass, settings.last_mass)]
        for row, (first_mass, last_mass) in enumerate(spans, 1):
            self._define_row(row, first_mass, last_mass)
        for command in ("sset cycles 0", "pset points 70", "data on", "lini Ascans"):
            self._ask(command)
        if not self._filament_is_on():
            self._on_trip("it went out")
            raise InstrumentError("the filament went out while the scan was set up")
        self._ask("sjob lget Ascans")
        self._cycles = Cycles(settings.scanned())
        self._last_data_at = self.context.clock.monotonic()
        self._cycles.feed(self._ask("data all"))

    def _define_row(self, row: int, first_mass: int, last_mass: int) -> None:
        low, high = sorted(self.settings.ranges)
        fields = {
            "row": row,
            "output": "mass",
            "start": first_mass,
            "stop": last_mass,
            "step": 1,
            "input": self.settings.detector,
            "low": low,
            "high": high,
            "current": high,
            "dwell": f"{self.settings.dwell_percent}%",
            "settle": "100%",
            "mode": 1,
            "report": 21,
        }
        for name, value in fields.items():
            self._ask(f"sset {name} {value}")

    def _poll_scan(self) -> Scan | None:
        clock = self.context.clock
        try:
            values = self._cycles.take()
            if values is not None:
                return Scan(values, (self._axis,), "ms", self._unit, clock.now())
        except ValueError as error:
            return Scan.damaged("ms", str(error), clock.now())
        except EOFError:
            return self._abandon_run("the unit ended the run")
        text = self._ask("data")
        if text:
            self._cycles.feed(text)
            self._last_data_at = clock.monotonic()
        elif clock.monotonic() - self._last_data_at > self.settings.silence_s:
            return self._abandon_run(f"the unit has sent no data for {self.settings.silence_s:g} s")
        else:
            self.context.stop.wait(_POLL_S)
        return None

    def _abandon_run(self, cause: str) -> Scan:
        self._abort()
        self._scanning = False
        return Scan.damaged("ms", cause, self.context.clock.now())

    def _abort(self) -> None:
        # A unit that is not scanning may refuse these.
        for command in ("sset state Abort:", "data stop"):
            with suppress(RefusedError):
                self._ask(command)

    def _synchronise(self) -> None:
        self._link.write(b"\r")
        self._link.drain(quiet_s=_QUIET_S, within_s=_REPLY_TIMEOUT_S)

    def _ask(self, command: str) -> str:
        self._link.write(f"{command}\r".encode())
        line = self._link.read_until(b"\r\n", _REPLY_TIMEOUT_S, longest=_MAX_REPLY_BYTES)
        reply = line.decode("latin-1").strip("\r\n")
        if command.startswith("data"):
            reply = reply.replace(NO_MORE_DATA, "")
        error = re.search(r"\*C\d+\*", reply)
        if error:
            raise RefusedError(f"{self._link.name} refuses {command!r} with {error[0]}")
        return reply

    def _ask_number(self, command: str) -> float:
        reply = self._ask(command)
        number = re.fullmatch(r"\s*([-+]?\d+\.?\d*)(\s.*)?", reply)
        if not number:
            raise NoAnswerError(
                f"{self._link.name} answers {command!r} with {reply[:40]!r}. Is it a Hiden unit?"
            )
        return float(number[1])
