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

_REPLY_S = 5.0
_CHECK_AFTER_S = 1.0
_NOT_READY = ("Config", "N/A")
_UNTROUBLED = ("ON", "OFF", "WARM-UP", "COOL-DOWN")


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
        self._valve_round = cycle(settings.valve_positions)
        self._valve = -1
        self._move_at = self._heard_at = self._check_at = 0.0
        self._next_request: str | None = None

    def valve_positions(self) -> Sequence[int]:
        return self.settings.valve_positions

    def _connect(self, connection: ExitStack) -> str:
        url = f"socket://{self.settings.host}:{self.settings.port}"
        self._link, self._unparsed = connection.enter_context(closing(Link(url, self.context.clock))), b""
        # The greeting is not waited for: pyserial flushes its input on opening, and so may have dropped it.
        info = protocol.pairs(self._ask("Info"))
        name = " ".join(filter(None, map(info.get, ("Name", "SerialNumber")))) or "MKS"
        if (state := info.get("State")) in _NOT_READY:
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
        self._move_at = 0.0

    def _release(self) -> None:
        with suppress(InstrumentError):
            self._link.write(b"Release\r\n")

    def _filament(self) -> dict[str, str]:
        return protocol.pairs(self._ask("FilamentInfo"))

    def _is_lit(self) -> bool:
        return self._filament().get("SummaryState") == "ON"

    def _trip(self) -> str | None:
        info = self._filament()
        if info.get("Trip", "None") != "None":
            return info["Trip"]
        return None if info.get("SummaryState") in _UNTROUBLED else info.get("SummaryState")

    def _light(self) -> None:
        self._ask("FilamentControl On")

    def _put_out(self) -> None:
        self._ask("FilamentControl Off")
        self._stop_scan()

    def _stop_scan(self) -> None:
        # A sensor that is not scanning may refuse this.
        with suppress(RefusedError):
            self._ask("ScanStop")

    def _start(self) -> None:
        settings = self.settings
        how = f"PeakCenter {settings.accuracy} 0 0 {settings.detector}"
        self._ask("MeasurementRemoveAll")
        if settings.masses:
            self._ask(f"AddPeakJump nose {how}")
        else:
            self._ask(f"AddBarchart nose {settings.first_mass} {settings.last_mass} {how}")
        for mass in settings.masses:
            self._ask(f"MeasurementAddMass {mass}")
        self._ask("ScanAdd nose")
        self._next_request = "ScanStart 1"

    def _collect(self) -> Scan | None:
        clock, masses = self.context.clock, self.settings.scanned()
        if request := self._next_request:
            self._move_valve()
            self._readings, self._next_request, self._heard_at = [], None, clock.monotonic()
            self._ask(request)
        self._listen()
        try:
            if len(self._readings) < len(masses) and not self._has_last(masses[-1]):
                self._check_on_silence()
                return None
            scan = Scan(protocol.readings(self._readings, masses), (self._axis,), "ms", "Pa", clock.now())
        except ValueError as error:
            self._stop_scan()
            self._scanning = False
            return Scan.damaged("ms", str(error), clock.now())
        self._next_request = "ScanResume 1"
        return self._with_valve(scan) if self.settings.valve_positions else scan

    def _has_last(self, mass: int) -> bool:
        """No message ends a scan, so one that lost a reading is known by its last mass."""
        return any(line[1:2] and line[1].partition(".")[0] == str(mass) for line in self._readings[-1:])

    def _check_on_silence(self) -> None:
        now = self.context.clock.monotonic()
        if now - self._heard_at > self.settings.silence_s:
            raise ValueError(f"the sensor has sent no reading for {self.settings.silence_s:g} s")
        if now > max(self._heard_at + _CHECK_AFTER_S, self._check_at):
            self._check_at = now + _CHECK_AFTER_S
            if not self._is_lit():
                raise ValueError("the scan stopped")

    def _move_valve(self) -> None:
        now = self.context.clock.monotonic()
        if self.settings.valve_positions and now >= self._move_at:
            self._valve, self._move_at = next(self._valve_round), now + self.settings.valve_dwell_s
            self._ask(f"CirrusValvePosition {self._valve}")

    def _with_valve(self, scan: Scan) -> Scan:
        actual = protocol.pairs(self._ask("CirrusInfo")).get("ValvePosition", str(self._valve))
        if actual != str(self._valve):
            return replace(scan, fault=f"the valve is at {actual}, but was sent to {self._valve}")
        return replace(scan, conditions={"valve": self._valve})

    def _ask(self, request: str) -> protocol.Message:
        self._link.write(f"{request}\r\n".encode())
        name, deadline = request.split()[0], self.context.clock.monotonic() + _REPLY_S
        while self.context.clock.monotonic() < deadline:
            for reply in self._listen():
                if reply[0][:2] == [name, "OK"]:
                    return reply
                if reply[0][0] == name:
                    why = " ".join(field for line in reply[1:] for field in line)
                    raise RefusedError(f"{self._link.name} refuses {request!r}: {why}")
        raise NoAnswerError(f"{self._link.name} did not answer {request!r} in {_REPLY_S:g} s")

    def _listen(self) -> list[protocol.Message]:
        """Return what has come. Readings, which may come between a request and its reply, are kept."""
        *whole, self._unparsed = (self._unparsed + self._link.poll(protocol.MAX_MESSAGE_BYTES)).split(
            protocol.END
        )
        if len(self._unparsed) > protocol.MAX_MESSAGE_BYTES:
            raise NoAnswerError(f"{self._link.name} sends no ends of messages. Is it an MKS sensor?")
        messages = list(filter(None, map(protocol.parse, whole)))
        for line in (message[0] for message in messages if message[0][0] == "MassReading"):
            self._readings.append(line)
            self._heard_at = self.context.clock.monotonic()
        return messages
