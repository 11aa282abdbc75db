"""The ``mks`` driver."""

from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import cycle
from typing import Annotated

from msgspec import Meta

from ...spectra.scan import Scan
from ..base import Context, InstrumentError
from ..common.quadrupole import MassSettings, RefusedError, TextQuadrupole
from ..transport import Link, NoAnswerError
from . import protocol

# The times are judgements, and have not been tried on hardware.
_REPLY_TIMEOUT_S = 5.0
# A trip may stop the readings, so the filament is checked after each such silence.
_FILAMENT_CHECK_S = 1.0
_NOT_READY_STATES = ("Config", "N/A")
_NORMAL_FILAMENT_STATES = ("ON", "OFF", "WARM-UP", "COOL-DOWN")


class MksSettings(MassSettings, frozen=True, kw_only=True):
    """A Cirrus's valve goes round ``valve_positions``, staying ``valve_dwell_s`` on each."""

    host: str
    port: Annotated[int, Meta(ge=1, le=65535)] = 10014
    accuracy: Annotated[int, Meta(ge=0, le=8)] = 5
    detector: Annotated[int, Meta(ge=0, le=3)] = 0
    valve_positions: tuple[Annotated[int, Meta(ge=0, le=99)], ...] = ()
    valve_dwell_s: Annotated[float, Meta(ge=0)] = 300.0
    silence_s: Annotated[float, Meta(gt=0)] = 60.0


class Mks(TextQuadrupole[MksSettings]):
    """Scans are asked for one by one, so that the valve moves only between them."""

    settings_type = MksSettings

    _link: Link

    def __init__(self, settings: MksSettings, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._unparsed = b""
        self._readings: list[list[str]] = []
        self._valve_cycle = cycle(settings.valve_positions)
        self._valve = -1
        self._move_valve_at = 0.0
        self._last_reading_at = 0.0
        self._check_filament_at = 0.0
        self._next_request: str | None = None

    def valve_positions(self) -> Sequence[int]:
        return self.settings.valve_positions

    def _connect(self, connection: ExitStack) -> str:
        url = f"socket://{self.settings.host}:{self.settings.port}"
        self._link = connection.enter_context(closing(Link(url, self.context.clock)))
        self._unparsed = b""
        # The greeting is not waited for: pyserial flushes its input on opening, and so may have dropped it.
        info = protocol.pairs(self._ask("Info"))
        name = " ".join(info[key] for key in ("Name", "SerialNumber") if info.get(key)) or "MKS"
        state = info.get("State")
        if state in _NOT_READY_STATES:
            raise InstrumentError(
                f"{name} is in the state {state}. It is still starting, or needs setting up"
            )
        if not info.get("MaxMass", "").isdecimal():
            raise NoAnswerError(f"{url} does not state its mass range. Is it an MKS sensor?")
        self.settings.check_range(name, int(info["MaxMass"]))
        return name

    def _take_control(self) -> None:
        self._ask('Control "ionnose" "1"')
        self._connection.callback(self._release)
        self._stop_scan()
        self._move_valve_at = 0.0

    def _release(self) -> None:
        with suppress(InstrumentError):
            self._link.write(b"Release\r\n")

    def _filament_info(self) -> dict[str, str]:
        return protocol.pairs(self._ask("FilamentInfo"))

    def _filament_is_on(self) -> bool:
        return self._filament_info().get("SummaryState") == "ON"

    def _recorded_fault(self) -> str | None:
        info = self._filament_info()
        if info.get("Trip", "None") != "None":
            return info["Trip"]
        state = info.get("SummaryState")
        return None if state in _NORMAL_FILAMENT_STATES else state

    def _switch_on(self) -> None:
        self._ask("FilamentControl On")

    def _switch_off(self) -> None:
        self._ask("FilamentControl Off")
        self._stop_scan()

    def _stop_scan(self) -> None:
        # A sensor that is not scanning may refuse this.
        with suppress(RefusedError):
            self._ask("ScanStop")

    def _start_scanning(self) -> None:
        settings = self.settings
        acquisition = f"PeakCenter {settings.accuracy} 0 0 {settings.detector}"
        self._ask("MeasurementRemoveAll")
        if settings.masses:
            self._ask(f"AddPeakJump nose {acquisition}")
        else:
            self._ask(f"AddBarchart nose {settings.first_mass} {settings.last_mass} {acquisition}")
        for mass in settings.masses:
            self._ask(f"MeasurementAddMass {mass}")
        self._ask("ScanAdd nose")
        self._next_request = "ScanStart 1"

    def _poll_scan(self) -> Scan | None:
        clock = self.context.clock
        masses = self.settings.scanned()
        if self._next_request:
            self._request_scan(self._next_request)
        self._receive()
        try:
            if len(self._readings) < len(masses) and not self._has_reached(masses[-1]):
                self._check_on_silence()
                return None
            scan = Scan(protocol.readings(self._readings, masses), (self._axis,), "ms", "Pa", clock.now())
        except ValueError as error:
            self._stop_scan()
            self._scanning = False
            return Scan.damaged("ms", str(error), clock.now())
        self._next_request = "ScanResume 1"
        return self._with_valve(scan) if self.settings.valve_positions else scan

    def _request_scan(self, request: str) -> None:
        self._move_valve()
        self._readings = []
        self._next_request = None
        self._last_reading_at = self.context.clock.monotonic()
        self._ask(request)

    def _has_reached(self, mass: int) -> bool:
        """No message ends a scan, so one that lost a reading is known by its last mass."""
        if not self._readings or len(self._readings[-1]) < 2:
            return False
        latest_mass = self._readings[-1][1]
        return latest_mass.partition(".")[0] == str(mass)

    def _check_on_silence(self) -> None:
        now = self.context.clock.monotonic()
        if now - self._last_reading_at > self.settings.silence_s:
            raise ValueError(f"the sensor has sent no reading for {self.settings.silence_s:g} s")
        if now > max(self._last_reading_at + _FILAMENT_CHECK_S, self._check_filament_at):
            self._check_filament_at = now + _FILAMENT_CHECK_S
            if not self._filament_is_on():
                raise ValueError("the scan stopped")

    def _move_valve(self) -> None:
        now = self.context.clock.monotonic()
        if self.settings.valve_positions and now >= self._move_valve_at:
            self._valve = next(self._valve_cycle)
            self._move_valve_at = now + self.settings.valve_dwell_s
            self._ask(f"CirrusValvePosition {self._valve}")

    def _with_valve(self, scan: Scan) -> Scan:
        actual = protocol.pairs(self._ask("CirrusInfo")).get("ValvePosition", str(self._valve))
        if actual != str(self._valve):
            return replace(scan, fault=f"the valve is at {actual}, but was sent to {self._valve}")
        return replace(scan, conditions={"valve": self._valve})

    def _ask(self, request: str) -> protocol.Message:
        self._link.write(f"{request}\r\n".encode())
        name = request.split()[0]
        deadline = self.context.clock.monotonic() + _REPLY_TIMEOUT_S
        while self.context.clock.monotonic() < deadline:
            for reply in self._receive():
                if reply[0][:2] == [name, "OK"]:
                    return reply
                if reply[0][0] == name:
                    reason = " ".join(field for line in reply[1:] for field in line)
                    raise RefusedError(f"{self._link.name} refuses {request!r}: {reason}")
        raise NoAnswerError(f"{self._link.name} did not answer {request!r} in {_REPLY_TIMEOUT_S:g} s")

    def _receive(self) -> list[protocol.Message]:
        """Return the messages that have come. Readings, which may precede a request's reply, are also kept."""
        self._unparsed += self._link.poll(protocol.MAX_MESSAGE_BYTES)
        *complete, self._unparsed = self._unparsed.split(protocol.END)
        if len(self._unparsed) > protocol.MAX_MESSAGE_BYTES:
            raise NoAnswerError(f"{self._link.name} sends no ends of messages. Is it an MKS sensor?")
        messages = [message for message in map(protocol.parse, complete) if message]
        for first_line, *_ in messages:
            if first_line[0] == "MassReading":
                self._readings.append(first_line)
                self._last_reading_at = self.context.clock.monotonic()
        return messages
