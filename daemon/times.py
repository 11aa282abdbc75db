"""Times are stored as milliseconds since 1970, and published in UTC to the same precision."""

from datetime import UTC, datetime, timedelta

from ..drivers.files.dates import in_utc, read_moment

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


def to_ms(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def from_ms(time_ms: int) -> datetime:
    return _EPOCH + time_ms * _MILLISECOND


def now_ms() -> int:
    return to_ms(datetime.now(UTC))


def format_ms(time_ms: int) -> str:
    return from_ms(time_ms).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def parse_ms(text: str, dates: str | None = None, repeated_hour: str | None = None) -> int:
    """Read a time as people write it, or ``now``. One with no zone is this machine's local time."""
    return (
        now_ms() if text.strip().lower() == "now" else to_ms(in_utc(read_moment(text, dates), repeated_hour))
    )


def settled(time: datetime | str, dates: str | None = None, repeated_hour: str | None = None) -> str:
    """Put a time in UTC before it is sent to the daemon, whose zone may be another than the user's."""
    return format_ms(parse_ms(time if isinstance(time, str) else time.isoformat(), dates, repeated_hour))
