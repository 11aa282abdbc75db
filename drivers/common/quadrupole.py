"""What the drivers of quadrupoles that speak in text have in common: the order of things, and the filament's rules."""

from abc import abstractmethod
from contextlib import ExitStack
from dataclasses import replace
from typing import Annotated, TypeVar

from msgspec import Meta

from ...spectra.errors import InputError
from ...spectra.scan import Axis, Scan
from ...spectra.stored import Settings
from ..base import Context, Driver, InstrumentError
from .filament import OFF_REPORT_S, FilamentGuard

Mass = Annotated[int, Meta(ge=1, le=999)]

# No head ends below hydrogen, so a lower limit is a value that has not been set yet.
_MIN_TOP_MASS = 2
_LIGHTING_S = 30.0
_LIGHTING_POLL_S = 0.2


class RefusedError(InstrumentError):
    """The instrument answered a command with an error."""


class MassSettings(Settings, frozen=True, kw_only=True):
    """``masses`` picks single ones in place of the range. ``filament`` is the consent to light it."""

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
    """A subclass supplies the protocol."""

    def __init__(self, settings: S, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._axis = Axis.of_channels(settings.scanned())
        self._guard = FilamentGuard(settings.filament, self.context)
        self._connection = ExitStack()
        self._in_control = self._scanning = False
        self._report_at = 0.0

    def axis(self) -> Axis:
        return self._axis

    def probe(self) -> str:
        with ExitStack() as connection:
            return f"{self._connect(connection)}, filament {'on' if self._is_lit() else 'off'}"

    def open(self) -> None:
        self._connect(self._connection)
        self._take_control()
        self._in_control, self._scanning = True, False
        if self._is_lit():
            self._guard.switched_on(scanned=False)
        elif self._guard.may_switch_on(on_record := self._trip()):
            self._light()
            deadline = self.context.clock.monotonic() + _LIGHTING_S
            while not self._is_lit():
                if self.context.stop.wait(_LIGHTING_POLL_S):
                    return
                # An earlier trip may stay on record until the emission is up.
                if self._trip() not in (None, on_record) or self.context.clock.monotonic() > deadline:
                    self._on_trip("it did not light")
                    return
            self._guard.switched_on(scanned=False)

    def read(self) -> Scan | None:
        if not self._scanning:
            if self.context.stop.wait(min(1.0, self._report_at - self.context.clock.monotonic())):
                return None
            if self.context.clock.monotonic() < self._report_at:
                return None
            if not self._is_lit():
                self._report_at = self.context.clock.monotonic() + OFF_REPORT_S
                return Scan.damaged("ms", self._guard.why_off(), self.context.clock.now())
            self._start()
            self._scanning = True
        if (scan := self._collect()) is None:
            return None
        # A dead filament would pass for clean gas.
        if not self._is_lit():
            self._on_trip("it went out")
            return replace(scan, fault=self._guard.why_off())
        self._guard.switched_on(scanned=True)
        return scan

    def close(self) -> None:
        in_control, self._in_control = self._in_control, False
        with self._connection:
            # A filament that somebody else lit could not be lit again after a mere reconnection.
            if in_control and (self.settings.filament or self.context.stop.is_set()):
                try:
                    self._put_out()
                    if self._is_lit():
                        raise InstrumentError("the head still reports emission")
                except InstrumentError as error:
                    raise InstrumentError(f"the filament may still be on: {error}") from error
                self._guard.switched_off()

    def _on_trip(self, otherwise: str) -> None:
        self._scanning = False
        self._guard.tripped(self._trip() or otherwise)
        # The head must not light it again by itself when the cause goes away.
        self._put_out()

    @abstractmethod
    def _connect(self, connection: ExitStack) -> str:
        """Connect until the stack closes, check the settings against the head, and name it. Changes nothing."""

    @abstractmethod
    def _take_control(self) -> None:
        """End whatever scan runs, and leave the filament as it is."""

    @abstractmethod
    def _is_lit(self) -> bool: ...

    @abstractmethod
    def _trip(self) -> str | None:
        """Return the fault of the source that the head has on record."""

    @abstractmethod
    def _light(self) -> None: ...

    @abstractmethod
    def _put_out(self) -> None:
        """Stop scanning, and switch the filament off."""

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _collect(self) -> Scan | None:
        """Return the next scan if it is complete or spoiled, within a second or so."""
