"""The rules for lighting a filament, which are the same for every quadrupole."""

from .base import LATCH, Memory

# Heads keep a filament error on record until emission is next established. This key says that the error
# has been acted on, so that after a reset it is not taken for a new trip.
_TRIP_NOTED = "filament trip noted"


class FilamentGuard:
    """A filament is lit only with consent, and never after a trip until an operator resets the instrument."""

    def __init__(self, consent: bool, memory: Memory) -> None:
        self._consent = consent
        self._memory = memory

    def may_light(self, error_on_record: str | None = None) -> bool:
        """Decide on a dark filament. An error that arose while nobody was connected counts as a trip."""
        if error_on_record and not self._memory.get(_TRIP_NOTED):
            self.tripped(error_on_record)
        return self._consent and self._memory.get(LATCH) is None

    def tripped(self, cause: str) -> None:
        self._memory.set(_TRIP_NOTED, "yes")
        self._memory.set(LATCH, f"the filament tripped ({cause}). Mend the cause, then run `ionnose reset`")

    def lit(self) -> None:
        self._memory.set(_TRIP_NOTED, None)

    def why_dark(self) -> str:
        """Give the fault of a scan that was not made for want of emission."""
        return self._memory.get(LATCH) or "the filament is off. If the vacuum is good, set filament = true"
