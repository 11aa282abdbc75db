"""Times are stored as milliseconds since 1970, and published in UTC to the same precision."""

import logging
import re
import threading
import time
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from ..drivers.base import Clock
from ..drivers.files.dates import in_utc, parse_datetime
from ..spectra.errors import InputError

log = logging.getLogger(__name__)

# After a longer step the earlier time was plainly wrong, and carrying on from it would help nobody.
_MAX_SMOOTHED_STEP_MS = 26 * 3_600_000
# Half speed, while the wall clock catches up.
_SLOWED_MS_PER_S = 500
# Smaller steps are routine corrections of the clock, and are not logged.
_MIN_LOGGED_STEP_MS = 1000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
# The ways to spell out midnight: 00:00, T00, 12 am, 0h, or 0000 after the date.
_TIME_OF_DAY = re.compile(r":|\dT\d|\d ?(a|a\.?m|h)\b|\s0+ ?(Z|UTC|[+-]\d+)?$", re.IGNORECASE)


def to_ms(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def from_ms(time_ms: int) -> datetime:
    return _EPOCH + time_ms * _MILLISECOND


class SteadyClock(Clock):
    """The wall clock, except that it does not go back: after a step back it runs at half speed until that catches up.

    Otherwise new scans would fall into periods that are already labelled, or into a batch that has ended.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._last = (0.0, time.monotonic())
        """The last stamp in milliseconds, and the monotonic time at which it was made."""
        self._is_ahead = False

    def resume(self, time_ms: int) -> None:
        """Carry on from a stamp of an earlier run, if that is later than any of this one."""
        with self._lock:
            self._last = max(self._last, (time_ms + 1, time.monotonic()))

    def now_ms(self) -> int:
        with self._lock:
            wall_ms = time.time_ns() / 1e6
            monotonic_s = time.monotonic()
            last_ms, last_monotonic_s = self._last
            ahead_ms = last_ms + _SLOWED_MS_PER_S * (monotonic_s - last_monotonic_s) - wall_ms
            is_ahead = ahead_ms > _MIN_LOGGED_STEP_MS
            if is_ahead and not self._is_ahead:
                log.warning("The clock went back by %.0f s.", ahead_ms / 1000)
            self._is_ahead = is_ahead
            stamp_ms = wall_ms + ahead_ms if 0 < ahead_ms < _MAX_SMOOTHED_STEP_MS else wall_ms
            self._last = (stamp_ms, monotonic_s)
            return int(stamp_ms)

    def now(self) -> datetime:
        return from_ms(self.now_ms())


steady_clock = SteadyClock()
now_ms = steady_clock.now_ms


def format_ms(time_ms: int) -> str:
    return f"{_format_second(time_ms // 1000)}.{time_ms % 1000:03}Z"


@lru_cache(maxsize=16)
def _format_second(second: int) -> str:
    return from_ms(1000 * second).isoformat().removesuffix("+00:00")


def parse_ms(text: str, dates: str | None = None, repeated_hour: str | None = None) -> int:
    """Read a time as people write it, or ``now``. One with no zone is this machine's local time."""
    if _is_now(text):
        return now_ms()
    return to_ms(in_utc(parse_datetime(text, dates), repeated_hour))


def parse_end_ms(text: str, dates: str | None = None, repeated_hour: str | None = None) -> int:
    """Read the end of a period as ``parse_ms`` does, except that a date alone means that day's last millisecond."""
    if _is_now(text):
        return now_ms()
    moment = parse_datetime(text, dates)
    if moment.time() != _EPOCH.time() or _TIME_OF_DAY.search(text.strip()):
        return to_ms(in_utc(moment, repeated_hour))
    # Where the clocks go back at midnight, the day ends with the second of its two last hours.
    return to_ms(in_utc(moment + (timedelta(days=1) - _MILLISECOND), "second"))


def parse_period_ms(start: str, end: str) -> tuple[int, int]:
    """Read both ends of a period, which belong to it. Raises ``InputError`` if they are swapped."""
    start_ms = parse_ms(start)
    end_ms = parse_end_ms(end)
    if start_ms > end_ms:
        period = f"{format_ms(start_ms)} to {format_ms(end_ms)}"
        raise InputError(f"the period {period} ends before it starts. Swap --from and --to.")
    return start_ms, end_ms


def to_utc_text(
    moment: datetime | str,
    dates: str | None = None,
    repeated_hour: str | None = None,
    *,
    is_end: bool = False,
) -> str:
    """Put a time in UTC before it is sent to the daemon, whose zone may be another. ``now`` is left to its clock."""
    text = moment if isinstance(moment, str) else moment.isoformat()
    parse = parse_end_ms if is_end else parse_ms
    return "now" if _is_now(text) else format_ms(parse(text, dates, repeated_hour))


def _is_now(text: str) -> bool:
    return text.strip().lower() == "now"
