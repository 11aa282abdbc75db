"""Assigning each scan to its stream: by a valve's position, by a schedule, or by request."""

import sys
from array import array
from bisect import bisect_right
from collections.abc import Iterable

from ...drivers.base import Memory
from ...spectra.scan import Scan
from ..config.monitoring import StreamSettings
from ..times import now_ms, to_ms

REQUESTED = "requested stream"
# Systems stamp files by a clock that ticks every 1 to 16 ms, so a file can seem older than a request before it.
_FILE_TIME_LAG_MS = 16
_BEFORE_ANY_SCAN_MS = -(2**62)


class Streams:
    """``add_requests`` may be called from another thread."""

    def __init__(self, settings: StreamSettings, memory: Memory) -> None:
        self._settings = settings
        self._current: tuple[str | None, int] = (None, 0)
        """The connected stream, and since when in milliseconds."""
        self._started_ms = now_ms()
        self._request_times_ms = array("q", [_BEFORE_ANY_SCAN_MS])
        self._requested = [settings.names[0]]
        if settings.by == "request":
            stored = memory.get(REQUESTED)
            self._current = (stored if stored in settings.names else settings.names[0], 0)

    def add_requests(self, requests: Iterable[tuple[int, str]]) -> None:
        """Take in the time and the stream of requests, oldest first."""
        if self._settings.by != "request":
            return
        for time_ms, name in requests:
            # Earlier requests with later times were made under a wrong clock. Only the last of them still counts.
            first_wrong = bisect_right(self._request_times_ms, time_ms)
            del self._request_times_ms[first_wrong:]
            del self._requested[first_wrong - 1 : -1]
            if name != self._requested[-1]:
                self._requested.append(sys.intern(name))
                self._request_times_ms.append(time_ms)
                if name in self._settings.names:
                    self._current = (name, time_ms)

    def of(self, scan: Scan, time_ms: int) -> tuple[str | None, bool]:
        """Return the stream, if it is known, and whether the line is still being flushed."""
        settings = self._settings
        names = settings.names
        if settings.by == "schedule":
            dwell_ms = max(1, round(1000 * (settings.dwell_s or 0)))
            turn, into_ms = divmod(time_ms - to_ms(settings.start), dwell_ms)
            self._current = (names[turn % len(names)], time_ms - into_ms)
        elif settings.by == "valve" and not scan.fault:
            name_at: dict[object, str] = dict(enumerate(names, settings.first_position))
            name = name_at.get(scan.conditions.get("valve"))
            if name != self._current[0]:
                self._current = (name, time_ms)
        name, since_ms = self._requested_for(scan, time_ms) if settings.by == "request" else self._current
        is_flushing = name is not None and abs(time_ms - since_ms) < 1000 * settings.flush_s
        return name, is_flushing

    def why_unassigned(self, scan: Scan) -> str:
        """Return the fault of a scan for which ``of`` found no stream."""
        if self._settings.by == "request":
            return "it was measured on a stream that streams.names no longer has"
        valve = scan.conditions.get("valve", "not reported")
        return f"the valve's position is {valve}, which is none of the streams. Check streams.by"

    def _requested_for(self, scan: Scan, time_ms: int) -> tuple[str | None, int]:
        """Return the stream that was connected when a scan was measured, which may be long before it arrives."""
        is_file = "file" in scan.conditions
        if not is_file and time_ms < self._started_ms:
            # A live scan from before this run can only mean that the instrument's clock is off.
            return self._current
        if self._request_times_ms[-1] > now_ms():
            # The last request was made while the clock was ahead.
            return self._current[0], 0
        lag_ms = _FILE_TIME_LAG_MS if is_file else 0
        index = bisect_right(self._request_times_ms, time_ms + lag_ms) - 1
        if self._requested[index] in self._settings.names:
            return self._requested[index], self._request_times_ms[index]
        # The config no longer has that stream.
        return self._current if time_ms >= self._started_ms else (None, 0)
