"""The mass settings of every quadrupole, and the scan cycle of those with a text protocol."""

from abc import abstractmethod
from contextlib import ExitStack
from dataclasses import replace
from typing import Annotated, TypeVar

from msgspec import Meta

from ...spectra.errors import InputError
from ...spectra.scan import Axis, Scan, Technique
from ...spectra.stored import Settings
from ..base import Context, Driver, InstrumentError
from .filament import OFF_REPORT_S, FilamentGuard

Mass = Annotated[int, Meta(ge=1, le=999)]

# No head ends below hydrogen, so a lower limit is a value that has not been set yet.
_MIN_TOP_MASS = 2
# A filament that has no emission by then counts as tripped. A judgement, not a vendor's figure.
_EMISSION_TIMEOUT_S = 30.0
_EMISSION_POLL_S = 0.2
# Keeps ``read`` within the few seconds that the driver contract allows.
_MAX_WAIT_S = 1.0


class RefusedError(InstrumentError):
    """The instrument answered a command with an error."""


class MassSettings(Settings, frozen=True, kw_only=True):
    """``masses`` picks single ones in place of the range. ``filament`` is the consent to switch it on."""

    first_mass: Mass = 1
    last_mass: Mass = 100
    masses: tuple[Mass, ...] = ()
    filament: bool = False

    def __post_init__(self) -> None:
        if self.first_mass > self.last_mass:
            raise ValueError(f"first_mass ({self.first_mass}) must be below last_mass ({self.last_mass})")
        if len(set(self.masses)) < len(self.masses):
            raise ValueError("masses lists a mass twice. List each once")

    def scanned(self) -> list[int]:
        """Return the masses of a scan, in the order in which they are measured."""
        return list(self.masses or range(self.first_mass, self.last_mass + 1))

    def check_range(self, head: str, top: float) -> None:
        """Check that a head reaches every mass to be scanned.

        Args:
            head: The name that the head gave.
            top: The highest m/z that it states.

        Raises:
            InstrumentError: It falls short, but does not yet know its name or its range.
            InputError: It falls short, and the settings must change.
        """
        highest = max(self.scanned())
        if highest <= top:
            return
        if not head.strip() or top < _MIN_TOP_MASS:
            raise InstrumentError(
                f"the head calls itself {head!r}, and says that it ends at mass {top:g}. It may still be starting"
            )
        key = "masses reaches" if self.masses else "last_mass is"
        raise InputError(
            f"{key} {highest}, but this head ({head}) ends at {top:g}. Lower it to {top:g} or less."
        )


S = TypeVar("S", bound=MassSettings)


class TextQuadrupole(Driver[S]):
    """Runs the scan cycle under the filament's rules. A subclass supplies the protocol."""

    def __init__(self, settings: S, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._axis = Axis.of_channels(settings.scanned())
        self._guard = FilamentGuard(settings.filament, self.context)
        self._connection = ExitStack()
        self._in_control = False
        self._scanning = False
        self._report_at = 0.0

    def technique(self) -> Technique:
        return "ms"

    def axis(self) -> Axis:
        return self._axis

    def probe(self) -> str:
        with ExitStack() as connection:
            name = self._connect(connection)
            filament = "on" if self._filament_is_on() else "off"
        return f"{name}, filament {filament}"

    def open(self) -> None:
        self._connect(self._connection)
        self._take_control()
        self._in_control = True
        self._scanning = False
        if self._filament_is_on():
            self._guard.switched_on(scanned=False)
            return
        recorded_fault = self._recorded_fault()
        if self._guard.may_switch_on(recorded_fault):
            self._switch_on()
            self._wait_for_emission(recorded_fault)

    def read(self) -> Scan | None:
        clock = self.context.clock
        if not self._scanning:
            if not self._wait_for_next_report():
                return None
            if not self._filament_is_on():
                self._report_at = clock.monotonic() + OFF_REPORT_S
                return Scan.damaged("ms", self._guard.why_off(), clock.now())
            self._start_scanning()
            self._scanning = True
        scan = self._poll_scan()
        if scan is None:
            return None
        # A dead filament would pass for clean gas.
        if not self._filament_is_on():
            self._on_trip("it went out")
            return replace(scan, fault=self._guard.why_off())
        self._guard.switched_on(scanned=True)
        return scan

    def close(self) -> None:
        was_in_control = self._in_control
        self._in_control = False
        with self._connection:
            if was_in_control:
                self._guard.shut_down(self._switch_off_and_verify)

    def _wait_for_emission(self, recorded_fault: str | None) -> None:
        deadline = self.context.clock.monotonic() + _EMISSION_TIMEOUT_S
        while not self._filament_is_on():
            if self.context.stop.wait(_EMISSION_POLL_S):
                return
            # An earlier trip may stay on record until the emission is up.
            has_new_fault = self._recorded_fault() not in (None, recorded_fault)
            if has_new_fault or self.context.clock.monotonic() > deadline:
                self._on_trip("it did not light")
                return
        self._guard.switched_on(scanned=False)

    def _wait_for_next_report(self) -> bool:
        """Wait a little, and return whether it is time to check the filament again."""
        remaining_s = self._report_at - self.context.clock.monotonic()
        if self.context.stop.wait(min(_MAX_WAIT_S, remaining_s)):
            return False
        return self.context.clock.monotonic() >= self._report_at

    def _switch_off_and_verify(self) -> None:
        self._switch_off()
        if self._filament_is_on():
            raise InstrumentError("the head still reports emission")

    def _on_trip(self, default_cause: str) -> None:
        self._scanning = False
        self._guard.tripped(self._recorded_fault() or default_cause)
        # The head must not switch it on again by itself when the cause goes away.
        self._switch_off()

    @abstractmethod
    def _connect(self, connection: ExitStack) -> str:
        """Connect until the stack closes, check the settings against the head, and name it. Changes nothing."""

    @abstractmethod
    def _take_control(self) -> None:
        """End whatever scan runs, and leave the filament as it is."""

    @abstractmethod
    def _filament_is_on(self) -> bool:
        """Ask the head whether there is emission."""

    @abstractmethod
    def _recorded_fault(self) -> str | None:
        """Return the fault of the ion source that the head has on record, if any."""

    @abstractmethod
    def _switch_on(self) -> None:
        """Switch the filament on, without waiting for emission."""

    @abstractmethod
    def _switch_off(self) -> None:
        """Stop scanning, and switch the filament off."""

    @abstractmethod
    def _start_scanning(self) -> None:
        """Set the scan up. Called only while the filament is on."""

    @abstractmethod
    def _poll_scan(self) -> Scan | None:
        """Return the next scan if it is complete or damaged, within a second or so."""
