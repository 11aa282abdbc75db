"""Which vessel a scan is of."""

from ...drivers.base import Memory
from ...spectra.scan import Scan
from ..times import now_ms, to_ms
from .settings import StreamSettings

REQUESTED = "requested stream"


class Streams:
    """``request`` may be called from another thread."""

    def __init__(self, settings: StreamSettings, memory: Memory) -> None:
        self._settings = settings
        self._current: tuple[str | None, int] = (None, 0)
        if settings.by == "request":
            stored = memory.get(REQUESTED)
            self._current = (stored if stored in settings.names else settings.names[0], 0)

    def request(self, name: str) -> None:
        if name != self._current[0]:
            self._current = (name, now_ms())

    def of(self, scan: Scan, time_ms: int) -> tuple[str | None, bool]:
        """Give the stream, if it is known, and whether the line is still being flushed."""
        settings, names = self._settings, self._settings.names
        if settings.by == "schedule":
            dwell_ms = max(1, round(1000 * (settings.dwell_s or 0)))
            turn, into_ms = divmod(time_ms - to_ms(settings.start), dwell_ms)
            self._current = (names[turn % len(names)], time_ms - into_ms)
        elif settings.by == "valve" and not scan.fault:
            positions = enumerate(names, settings.first_position)
            name = next(
                (name for position, name in positions if position == scan.conditions.get("valve")), None
            )
            if name != self._current[0]:
                self._current = (name, time_ms)
        name, since_ms = self._current
        return name, name is not None and abs(time_ms - since_ms) < 1000 * settings.flush_s
