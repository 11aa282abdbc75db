"""The rules for switching a filament on and off, which are the same for every quadrupole."""

from collections.abc import Callable
from datetime import datetime, timedelta

from ..base import LATCH, Context, InstrumentError

# Heads keep a filament error on record until emission is next established. This key says that the error
# has been acted on, so that after a reset it is not taken for a new trip.
_TRIP_HANDLED_KEY = "filament trip noted"
# When the filament was last seen on, unless it has been switched off on purpose since.
_LAST_ON_KEY = "filament burning at"
MEMORY_KEYS = (LATCH, _TRIP_HANDLED_KEY, _LAST_ON_KEY)

# A turbopump coasts through a short power cut. After a longer one the chamber may be at air pressure.
# The length is a judgement, not a vendor's figure.
_MAX_OUTAGE = timedelta(minutes=2)
# Spares the store a write with every scan. An outage may seem longer by this much, which is the safe side.
_LAST_ON_REFRESH = timedelta(seconds=30)
# A fault that recurs on every connection must not cycle the filament for ever. The count is a judgement.
_MAX_STARTS_WITHOUT_SCAN = 3

OFF_REPORT_S = 2.0
"""The interval at which a driver reports that the filament is off."""


class FilamentGuard:
    """Allows a filament on only with consent, and never after a trip until an operator resets the instrument.

    Args:
        consent: The config's ``filament`` key.
        context: The driver's context. Its memory carries a trip across restarts.
    """

    def __init__(self, consent: bool, context: Context) -> None:
        self._consent = consent
        self._memory = context.memory
        self._clock = context.clock
        self._stop = context.stop
        self._starts_without_scan = 0

    def may_switch_on(self, recorded_fault: str | None) -> bool:
        """Decide whether a filament that was found off may be switched on, and count the start if so.

        Whatever switched it off while nobody was connected may be latched as a trip.

        Args:
            recorded_fault: The filament fault that the head has on record, if any.
        """
        if recorded_fault and not self._memory.get(_TRIP_HANDLED_KEY):
            self.tripped(recorded_fault)
        elif self._time_since_last_on() > _MAX_OUTAGE:
            self.tripped("it went out during a long loss of contact, perhaps with the pumps")
        elif self._starts_without_scan >= _MAX_STARTS_WITHOUT_SCAN:
            self.tripped(f"it was lit {self._starts_without_scan} times without a scan coming of it")
        if not self._consent or self._memory.get(LATCH) is not None:
            return False
        self._starts_without_scan += 1
        return True

    def tripped(self, cause: str) -> None:
        """Latch a trip, which keeps the filament off until ``ionnose reset``."""
        self._starts_without_scan = 0
        self._memory.set(_LAST_ON_KEY, None)
        self._memory.set(_TRIP_HANDLED_KEY, "yes")
        self._memory.set(LATCH, f"the filament tripped ({cause}). Mend the cause, then run `ionnose reset`")

    def switched_on(self, *, scanned: bool) -> None:
        """Record that the head reports emission, and whether a scan has just been completed with it."""
        if scanned:
            self._starts_without_scan = 0
        self._memory.set(_TRIP_HANDLED_KEY, None)
        if self._memory.get(_LAST_ON_KEY) is None or self._time_since_last_on() > _LAST_ON_REFRESH:
            self._memory.set(_LAST_ON_KEY, self._clock.now().isoformat())

    def shut_down(self, switch_off: Callable[[], None]) -> None:
        """Switch the filament off as a driver closes.

        Without consent it is left on unless the daemon is stopping: somebody else switched it on, and the
        driver could not do so again after a mere reconnection.

        Args:
            switch_off: Switches it off and reads that back. Raises ``InstrumentError`` if either fails.

        Raises:
            InstrumentError: The filament may still be on.
        """
        if not self._consent and not self._stop.is_set():
            return
        try:
            switch_off()
        except InstrumentError as error:
            raise InstrumentError(f"the filament may still be on: {error}") from error
        self._memory.set(_LAST_ON_KEY, None)

    def why_off(self) -> str:
        """Return the fault of a scan that was not made for want of emission."""
        return self._memory.get(LATCH) or "the filament is off. If the vacuum is good, set filament = true"

    def _time_since_last_on(self) -> timedelta:
        last_on = self._memory.get(_LAST_ON_KEY)
        if not last_on:
            return timedelta(0)
        # A power cut may also set the computer's clock back.
        return abs(self._clock.now() - datetime.fromisoformat(last_on))
