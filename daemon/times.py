"""Times are stored as milliseconds since 1970, and published in UTC to the same precision."""

from datetime import UTC, datetime, timedelta

from ..spectra.errors import InputError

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


def parse_ms(text: str) -> int:
    """Read an ISO 8601 time, or ``now``. One with no zone is this machine's local time."""
    if text.strip().lower() == "now":
        return now_ms()
    try:
        moment = datetime.fromisoformat(text.strip().upper().replace(" UTC", "Z"))
        if moment.tzinfo:
            return to_ms(moment.astimezone(UTC))
        first, second = (moment.replace(fold=fold).astimezone() for fold in (0, 1))
    except (ValueError, OverflowError, OSError) as error:
        raise InputError(
            f"{text!r} is not a time that can be read only one way. Write it like 2026-01-05T09:30 "
            "(local time) or 2026-01-05T09:30Z (UTC)."
        ) from error
    if first != second:
        raise InputError(
            f"{text!r} falls where the clocks change, so it happened twice or not at all. "
            f"Add the offset, as in {first.isoformat()} or {second.isoformat()}."
        )
    return to_ms(first)
