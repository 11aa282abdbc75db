"""Dates and times as people write them. One that could be two is never guessed at."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from dateutil import parser

from ...spectra.errors import InputError

_NUMERIC_DATE = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)")
_MONTHS = 12
# Longer than a date written out in full, so that dateutil is not run on prose.
_MAX_DATE_LENGTH = 64
# A field that the text leaves out comes from the default, and so differs between these two.
_DEFAULTS = (datetime(2000, 1, 1), datetime(2004, 3, 2))  # noqa: DTZ001


def date_order(texts: Iterable[str]) -> str | None:
    """Tell ``dmy`` from ``mdy``, if some date in a column can be only one of them."""
    orders = set()
    for text in texts:
        numeric = _NUMERIC_DATE.match(text.strip())
        if not numeric:
            continue
        first, _, second, year = numeric.groups()
        # With a short year, the first number may be the year.
        if len(year) != 4:
            continue
        if int(first) > _MONTHS:
            orders.add("dmy")
        if int(second) > _MONTHS:
            orders.add("mdy")
    return orders.pop() if len(orders) == 1 else None


def is_date(text: str) -> bool:
    """Tell whether a text is a date such as ``05/01/2026`` or ``5 Jan 2026``, which does not sort as one."""
    if _NUMERIC_DATE.match(text):
        return True
    has_month_and_year = re.search(r"[A-Za-z]{3}", text) and re.search(r"\d{4}", text)
    return bool(has_month_and_year and _parse_free_form(text))


def parse_datetime(text: str, order: str | None = None) -> datetime:
    """Read a date, with any time and zone after it. ``order`` is ``dmy`` or ``mdy``, if known."""
    plain = re.sub(r"(?i) ?(UTC|GMT)(?=[+-])", "", " ".join(text.split()))
    numeric = _NUMERIC_DATE.match(plain)
    if numeric:
        plain = _year_first(numeric, order, text) + plain[numeric.end() :]
    with suppress(ValueError):
        return datetime.fromisoformat(plain.upper().replace(" UTC", "Z"))
    has_year = re.search(r"\d{4}|[A-Za-z]{3}-\d\d", plain)
    moment = _parse_free_form(plain) if has_year else None
    if moment:
        return moment
    raise InputError(
        f"{text!r} is not a time that can be read only one way. Write it like 2026-01-05T09:30 "
        "(local time) or 2026-01-05T09:30Z (UTC)."
    )


def in_utc(moment: datetime, repeated_hour: str | None = None) -> datetime:
    """Convert a time to UTC. One without a zone is this machine's local time.

    ``repeated_hour``, ``first`` or ``second``, settles a time that occurs twice when the clocks go back.
    """
    try:
        first, second = (moment.replace(fold=fold).astimezone(UTC) for fold in (0, 1))
    except (ValueError, OverflowError, OSError) as error:
        raise InputError(f"{moment.isoformat()} is out of range. Check the year.") from error
    if first > second:
        raise InputError(
            f"{moment.isoformat()} never happened here, as the clocks change then. Add its offset."
        )
    if first < second and not repeated_hour:
        raise InputError(
            f"{moment.isoformat()} happened twice, as the clocks change then. Give --repeated-hour first or second, "
            f"or write {first.astimezone().isoformat()} or {second.astimezone().isoformat()}."
        )
    return second if repeated_hour == "second" else first


def _year_first(numeric: re.Match[str], order: str | None, text: str) -> str:
    one, mark, other, year = numeric.groups()
    # Nobody writes the month first with dots.
    order = "dmy" if mark == "." else order or date_order([numeric[0]])
    if order is None and not (int(one) == int(other) and len(year) == 4):
        raise InputError(
            f"{text!r} cannot be read only one way: the day or the month may come first. "
            "Give --dates dmy or --dates mdy, or write it like 2026-01-05."
        )
    day, month = (other, one) if order == "mdy" else (one, other)
    full_year = year if len(year) == 4 else f"20{year}"
    return f"{full_year}-{month:0>2}-{day:0>2}"


def _parse_free_form(text: str) -> datetime | None:
    with suppress(ValueError, ArithmeticError):
        if len(text) <= _MAX_DATE_LENGTH:
            one, other = (parser.parse(text, default=default, tzinfos=_zone) for default in _DEFAULTS)
            return one if one == other else None
    return None


def _zone(name: str | None, offset_s: int | None) -> tzinfo | None:
    if name and offset_s is None:
        raise ValueError("names such as CST stand for several zones")
    return None if offset_s is None else timezone(timedelta(seconds=offset_s))
