"""The ``srs-rga`` driver."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace

from ...spectra.errors import InputError
from ...spectra.scan import Axis, Scan
from ..base import Context, Driver, InstrumentError
from ..common.filament import OFF_REPORT_S, FilamentGuard
from ..transport import Link, NoAnswerError
from . import protocol
from .head import Head
from .scanning import acquire
from .settings import SrsSettings

# The emission is read back to within 0.02 mA.
_DARK_MA = 0.05
# Single masses are read without the re-zero that starts a scan.
_REZERO_EVERY_S = 600.0
_LONGEST_READ_S = 0.5


class SrsRga(Driver[SrsSettings]):
    settings_type = SrsSettings

    def __init__(self, settings: SrsSettings, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._axis = settings.axis()
        self._guard = FilamentGuard(settings.filament, self.context)
        self._link: Link | None = None
        self._head: Head | None = None
        self._steps: Iterator[Scan | None] = iter(())
        self._has_multiplier = self._lit = False
        self._gain = 1.0

    def axis(self) -> Axis:
        return self._axis

    def probe(self) -> str:
        with closing(self._connect()) as link:
            head = Head(link)
            identity = self._checked(head, head.synchronise())
            filament = "on" if head.ask("FL") > _DARK_MA else "off"
        return f"RGA{identity.top_mass}, serial {identity.serial}, firmware {identity.firmware}, filament {filament}"

    def open(self) -> None:
        self._link = self._connect()
        head = Head(self._link, self.context.stop)
        identity = head.synchronise()
        self._head = head
        self._configure(head, self._checked(head, identity))
        self._light(head)
        self._steps = self._run(head)

    def read(self) -> Scan | None:
        deadline = self.context.clock.monotonic() + _LONGEST_READ_S
        for scan in self._steps:
            if scan or self.context.stop.is_set() or self.context.clock.monotonic() > deadline:
                return scan
        raise InstrumentError("the driver is not open")

    def close(self) -> None:
        link, head, self._link, self._head, self._steps = self._link, self._head, None, None, iter(())
        try:
            # A filament that somebody else lit could not be lit again after a mere reconnection.
            if head and (self.settings.filament or self.context.stop.is_set()):
                self._make_safe(Head(head.link))
        except InstrumentError as error:
            raise InstrumentError(f"the filament may still be on: {error}") from error
        finally:
            if link:
                link.close()

    def _connect(self) -> Link:
        line = self.settings
        return Link(
            line.port,
            self.context.clock,
            baud=protocol.BAUD,
            stop_bits=line.stop_bits,
            flow_control=line.flow_control,
        )

    def _checked(self, head: Head, identity: protocol.Identity) -> protocol.Identity:
        if (top := identity.top_mass) is None:
            raise InstrumentError(
                "the head is not initialised, and does not know its mass range. Contact SRS"
            )
        self.settings.check_range(f"RGA{top}", top)
        multiplier_option = head.ask("MO")
        if multiplier_option not in (0, 1):
            raise NoAnswerError(f"the head answers MO? with {multiplier_option:g}. It may still be starting")
        self._has_multiplier = multiplier_option == 1
        if self.settings.multiplier_volts and not self._has_multiplier:
            raise InputError("multiplier_volts is set, but this head has no multiplier. Remove the key.")
        return identity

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
        if (points := head.ask("AP" if settings.mode == "analog" else "HP")) != len(self._axis):
            raise InstrumentError(f"the head would send {points:g} points, not {len(self._axis)}")

    def _light(self, head: Head) -> None:
        on_record = head.errors().get(protocol.FILAMENT_BIT)
        self._lit = head.ask("FL") > _DARK_MA
        # One that already burns is only set to the configured emission.
        may_set = self.settings.filament if self._lit else self._guard.may_switch_on(on_record)
        if may_set:
            head.act("FL", float(self.settings.emission_ma))
            self._lit = head.ask("FL") > _DARK_MA
            if not self._lit:
                self._guard.tripped(head.errors().get(protocol.FILAMENT_BIT, "it did not light"))
        if self._lit:
            self._on_emission(head)

    def _on_emission(self, head: Head) -> None:
        self._guard.switched_on(scanned=False)
        volts = self.settings.multiplier_volts
        if self._has_multiplier:
            head.act("HV", volts)
            if abs((actual := head.ask("HV")) - volts) > max(20, 0.1 * volts):
                raise InstrumentError(f"the multiplier is at {actual:g} V, not {volts} V")
        self._gain = (1000 * head.ask("MG") or 1.0) if volts else 1.0

    def _run(self, head: Head) -> Iterator[Scan | None]:
        clock, rezero_at = self.context.clock, 0.0
        while True:
            next_at = clock.monotonic() + self.settings.interval_s
            try:
                if self._lit and self.settings.masses and clock.monotonic() >= rezero_at:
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
            if not self._lit:
                next_at = max(next_at, clock.monotonic() + OFF_REPORT_S)
            while (wait_s := next_at - clock.monotonic()) > 0:
                self.context.stop.wait(min(wait_s, _LONGEST_READ_S))
                yield None

    def _scan(self, head: Head) -> Generator[None, None, Scan]:
        if not self._lit:
            if head.ask("FL") <= _DARK_MA:
                return Scan.damaged("ms", self._guard.why_off(), self.context.clock.now())
            self._lit = True
            self._on_emission(head)
        currents = yield from acquire(head, self.settings, len(self._axis), self.context.clock)
        ended = self.context.clock.now()
        # A trip sends no message, and a dead filament would pass for clean gas.
        errors, emission_ma = head.errors(), head.ask("FL")
        conditions = {"emission_ma": emission_ma}
        if len(currents) > len(self._axis) and not self.settings.multiplier_volts:
            conditions["total_current_a"] = float(currents[-1])
        scan = Scan(
            currents[: len(self._axis)] / self._gain, (self._axis,), "ms", "A", ended, conditions=conditions
        )
        if emission_ma <= _DARK_MA:
            self._lit = False
            self._guard.tripped(errors.get(protocol.FILAMENT_BIT, "it went out"))
            return replace(scan, fault=self._guard.why_off())
        self._guard.switched_on(scanned=True)
        return replace(scan, fault=f"the head reports {'; '.join(errors.values())}") if errors else scan

    def _make_safe(self, head: Head) -> None:
        # Any command ends a scan and is then obeyed, so this one counts even if no reply gets through.
        head.send("FL", 0)
        head.synchronise()
        if self._has_multiplier:
            head.act("HV", 0)
        head.act("FL", 0)
        head.send("MR", 0)
        if (emission_ma := head.ask("FL")) > _DARK_MA:
            raise InstrumentError(f"the head still reports {emission_ma:g} mA")
        self._guard.switched_off()
