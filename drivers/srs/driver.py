"""The ``srs-rga`` driver."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace

from ...spectra.errors import InputError
from ...spectra.scan import Axis, Scan, Technique
from ..base import Context, Driver, InstrumentError
from ..common.filament import OFF_REPORT_S, FilamentGuard
from ..transport import Link, NoAnswerError
from . import protocol
from .head import Head
from .scanning import acquire
from .settings import SrsSettings

# The emission is read back to within 0.02 mA.
_MAX_OFF_EMISSION_MA = 0.05
# Single masses are read without the re-zero that starts a scan.
_REZERO_EVERY_S = 600.0
# A scan can take minutes, so ``read`` returns this often for the daemon to stay responsive.
_MAX_READ_S = 0.5
# The multiplier's voltage is measured, not echoed. The larger of these judged tolerances applies.
_MULTIPLIER_TOLERANCE_V = 20
_MULTIPLIER_RELATIVE_TOLERANCE = 0.1
# The head stores the multiplier's gain in thousands.
_GAIN_PER_MG_UNIT = 1000


def _filament_is_on(head: Head) -> bool:
    return head.ask("FL") > _MAX_OFF_EMISSION_MA


class SrsRga(Driver[SrsSettings]):
    """An SRS residual gas analyser on a serial line. Scans are ion currents in amps."""

    settings_type = SrsSettings

    def __init__(self, settings: SrsSettings, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._axis = settings.axis()
        self._guard = FilamentGuard(settings.filament, self.context)
        self._link: Link | None = None
        self._head: Head | None = None
        self._steps: Iterator[Scan | None] = iter(())
        self._has_multiplier = False
        self._emitting = False
        self._gain = 1.0

    def technique(self) -> Technique:
        return "ms"

    def axis(self) -> Axis:
        return self._axis

    def probe(self) -> str:
        with closing(self._connect()) as link:
            head = Head(link)
            identity = head.synchronise()
            self._check_head(head, identity)
            filament = "on" if _filament_is_on(head) else "off"
        return f"RGA{identity.top_mass}, serial {identity.serial}, firmware {identity.firmware}, filament {filament}"

    def open(self) -> None:
        self._link = self._connect()
        head = Head(self._link, self.context.stop)
        identity = head.synchronise()
        self._head = head
        self._check_head(head, identity)
        self._configure(head, identity)
        self._set_up_filament(head)
        self._steps = self._run(head)

    def read(self) -> Scan | None:
        deadline = self.context.clock.monotonic() + _MAX_READ_S
        for scan in self._steps:
            if scan or self.context.stop.is_set() or self.context.clock.monotonic() > deadline:
                return scan
        raise InstrumentError("the driver is not open")

    def close(self) -> None:
        link = self._link
        head = self._head
        self._link = None
        self._head = None
        self._steps = iter(())
        try:
            if head:
                # Without the stop event, so that replies are awaited even while the daemon is stopping.
                uninterrupted = Head(head.link)
                self._guard.shut_down(lambda: self._switch_off_and_verify(uninterrupted))
        finally:
            if link:
                link.close()

    def _connect(self) -> Link:
        return Link(
            self.settings.port,
            self.context.clock,
            baud=protocol.BAUD,
            stop_bits=self.settings.stop_bits,
            flow_control=self.settings.flow_control,
        )

    def _check_head(self, head: Head, identity: protocol.Identity) -> None:
        """Find out whether a multiplier is fitted, and check the settings against the head."""
        top_mass = identity.top_mass
        if top_mass is None:
            raise InstrumentError(
                "the head is not initialised, and does not know its mass range. Contact SRS"
            )
        self.settings.check_range(f"RGA{top_mass}", top_mass)
        multiplier_option = head.ask("MO")
        if multiplier_option not in (0, 1):
            raise NoAnswerError(f"the head answers MO? with {multiplier_option:g}. It may still be starting")
        self._has_multiplier = multiplier_option == 1
        if self.settings.multiplier_volts and not self._has_multiplier:
            raise InputError("multiplier_volts is set, but this head has no multiplier. Remove the key.")

    def _configure(self, head: Head, identity: protocol.Identity) -> None:
        settings = self.settings
        head.set("NF", settings.noise_floor)
        if settings.masses:
            return
        # In this order the first mass never passes the last.
        head.set("MF", identity.top_mass or settings.last_mass)
        head.set("MI", settings.first_mass)
        head.set("MF", settings.last_mass)
        if settings.mode == "analog":
            head.set("SA", settings.steps_per_amu)
        points = head.ask("AP" if settings.mode == "analog" else "HP")
        if points != len(self._axis):
            raise InstrumentError(f"the head would send {points:g} points, not {len(self._axis)}")

    def _set_up_filament(self, head: Head) -> None:
        recorded_fault = head.errors().get(protocol.FILAMENT_BIT)
        self._emitting = _filament_is_on(head)
        # One that is already on is only set to the configured emission.
        may_set = self.settings.filament if self._emitting else self._guard.may_switch_on(recorded_fault)
        if may_set:
            head.act("FL", float(self.settings.emission_ma))
            self._emitting = _filament_is_on(head)
            if not self._emitting:
                self._guard.tripped(head.errors().get(protocol.FILAMENT_BIT, "it did not light"))
        if self._emitting:
            self._guard.switched_on(scanned=False)
            self._set_up_detector(head)

    def _set_up_detector(self, head: Head) -> None:
        volts = self.settings.multiplier_volts
        if self._has_multiplier:
            head.act("HV", volts)
            actual_volts = head.ask("HV")
            tolerance_v = max(_MULTIPLIER_TOLERANCE_V, _MULTIPLIER_RELATIVE_TOLERANCE * volts)
            if abs(actual_volts - volts) > tolerance_v:
                raise InstrumentError(f"the multiplier is at {actual_volts:g} V, not {volts} V")
        self._gain = 1.0
        if volts:
            stored_gain = _GAIN_PER_MG_UNIT * head.ask("MG")
            self._gain = stored_gain or 1.0

    def _run(self, head: Head) -> Iterator[Scan | None]:
        """Yield scans for ever, and ``None`` at each step of a wait."""
        clock = self.context.clock
        rezero_at = 0.0
        while True:
            next_at = clock.monotonic() + self.settings.interval_s
            try:
                if self._emitting and self.settings.masses and clock.monotonic() >= rezero_at:
                    head.act("CA")
                    rezero_at = clock.monotonic() + _REZERO_EVERY_S
                scan = yield from self._scan(head)
            except NoAnswerError as error:
                yield Scan.damaged("ms", str(error), clock.now())
                # The head may have lost power, and its settings with it.
                self._configure(head, head.synchronise())
                head.errors()
                continue
            yield scan
            if not self._emitting:
                next_at = max(next_at, clock.monotonic() + OFF_REPORT_S)
            yield from self._wait_until(next_at)

    def _wait_until(self, deadline: float) -> Iterator[None]:
        while True:
            remaining_s = deadline - self.context.clock.monotonic()
            if remaining_s <= 0:
                return
            self.context.stop.wait(min(remaining_s, _MAX_READ_S))
            yield None

    def _scan(self, head: Head) -> Generator[None, None, Scan]:
        if not self._emitting:
            if not _filament_is_on(head):
                return Scan.damaged("ms", self._guard.why_off(), self.context.clock.now())
            self._emitting = True
            self._guard.switched_on(scanned=False)
            self._set_up_detector(head)
        currents = yield from acquire(head, self.settings, len(self._axis), self.context.clock)
        ended = self.context.clock.now()
        # A trip sends no message, and a dead filament would pass for clean gas.
        errors = head.errors()
        emission_ma = head.ask("FL")
        points = len(self._axis)
        conditions = {"emission_ma": emission_ma}
        if len(currents) > points and not self.settings.multiplier_volts:
            conditions["total_current_a"] = float(currents[-1])
        scan = Scan(currents[:points] / self._gain, (self._axis,), "ms", "A", ended, conditions=conditions)
        if emission_ma <= _MAX_OFF_EMISSION_MA:
            self._emitting = False
            self._guard.tripped(errors.get(protocol.FILAMENT_BIT, "it went out"))
            return replace(scan, fault=self._guard.why_off())
        self._guard.switched_on(scanned=True)
        if errors:
            return replace(scan, fault=f"the head reports {'; '.join(errors.values())}")
        return scan

    def _switch_off_and_verify(self, head: Head) -> None:
        # Any command ends a scan and is then obeyed, so this one counts even if no reply gets through.
        head.send("FL", 0)
        head.synchronise()
        if self._has_multiplier:
            head.act("HV", 0)
        head.act("FL", 0)
        head.send("MR", 0)
        emission_ma = head.ask("FL")
        if emission_ma > _MAX_OFF_EMISSION_MA:
            raise InstrumentError(f"the head still reports {emission_ma:g} mA")
