"""The rules for lighting a filament, which are the same for every quadrupole."""

from datetime import datetime, timedelta

from ..base import LATCH, Context

# Heads keep a filament error on record until emission is next established. This key says that the error
# has been acted on, so that after a reset it is not taken for a new trip.
_TRIP_NOTED = "filament trip noted"
# When the filament was last seen burning, unless it was put out on purpose since.
_BURNING_AT = "filament burning at"
MEMORY_KEYS = (LATCH, _TRIP_NOTED, _BURNING_AT)
_NOTE_EVERY = timedelta(seconds=30)
# A turbopump coasts through a short power cut. After a longer one the chamber may be at air pressure.
_VACUUM_HOLDS = timedelta(minutes=2)
_LIGHTINGS_IN_VAIN = 3
# How often a driver says that the filament is dark.
OFF_REPORT_S = 2.0


class FilamentGuard:
    """A filament is lit only with consent, and never after a trip until an operator resets the instrument."""

    def __init__(self, consent: bool, context: Context) -> None:
        self._consent = consent
        self._memory, self._clock = context.memory, context.clock
        self._lightings = 0

    def may_switch_on(self, error_on_record: str | None) -> bool:
        """Decide on a dark filament. What put it out while nobody was connected may count as a trip."""
        if error_on_record and not self._memory.get(_TRIP_NOTED):
            self.tripped(error_on_record)
        elif self._since_burning() > _VACUUM_HOLDS:
            self.tripped("it went out during a long loss of contact, perhaps with the pumps")
        elif self._lightings >= _LIGHTINGS_IN_VAIN:
            self.tripped(f"it was lit {self._lightings} times without a scan coming of it")
        allowed = self._consent and self._memory.get(LATCH) is None
        self._lightings += allowed
        return allowed

    def tripped(self, cause: str) -> None:
        self._lightings = 0
        self._memory.set(_BURNING_AT, None)
        self._memory.set(_TRIP_NOTED, "yes")
        self._memory.set(LATCH, f"the filament tripped ({cause}). Mend the cause, then run `ionnose reset`")

    def switched_on(self, *, scanned: bool) -> None:
        self._lightings *= not scanned
        self._memory.set(_TRIP_NOTED, None)
        if self._memory.get(_BURNING_AT) is None or self._since_burning() > _NOTE_EVERY:
            self._memory.set(_BURNING_AT, self._clock.now().isoformat())

    def switched_off(self) -> None:
        self._memory.set(_BURNING_AT, None)

    def _since_burning(self) -> timedelta:
        noted = self._memory.get(_BURNING_AT)
        return abs(self._clock.now() - datetime.fromisoformat(noted)) if noted else timedelta(0)

    def why_off(self) -> str:
        """Return the fault of a scan that was not made for want of emission."""
        return self._memory.get(LATCH) or "the filament is off. If the vacuum is good, set filament = true"
