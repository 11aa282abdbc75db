"""A table of timed reference values: a ``time`` column, and a column for each quantity."""

import math
from pathlib import Path

from ...drivers.files.dates import order_of
from ...drivers.files.tables.options import NO_OPTIONS, TableOptions
from ...drivers.files.tables.sheet import Sheet, is_bookkeeping
from ...spectra.errors import InputError
from ..times import format_ms, parse_ms

_WHEN = ("date", "time", "datetime", "date time", "date/time", "timestamp")
_NO_QUANTITY = (*_WHEN, "", "sample", "batch", "note", "notes", "remark", "remarks", "comment", "comments")


def read_references(path: Path, options: TableOptions = NO_OPTIONS) -> list[tuple[str, str, float]]:
    """Return the quantity, the time in UTC and the value of each filled cell."""
    sheet = Sheet(path, options, _WHEN)
    when = [sheet.keys.index(key) for key in _WHEN if key in sheet.keys]
    if [key for key in sorted(sheet.keys) if key in _WHEN] not in (
        ["date", "time"],
        *([key] for key in _WHEN),
    ):
        raise sheet.error(
            sheet.header, "one column must be headed time, with a column for each quantity beside it."
        )
    columns = [at for at, key in enumerate(sheet.keys) if key not in _NO_QUANTITY and at not in sheet.ignored]
    vouched = sheet.columns_named(options.channel_column or (), "channel")
    if stray := [at for at in columns if is_bookkeeping(sheet.headers[at]) and at not in vouched]:
        raise sheet.error(
            sheet.header,
            "this may be no quantity. Name it with --ignore-column or --channel-column.",
            stray[0],
        )
    if twice := [at for at in columns if sheet.keys.index(sheet.keys[at]) != at]:
        raise sheet.error(sheet.header, "this header occurs twice. Delete or rename one.", twice[0])
    rows = [(row, sheet.cells(row)) for row in sheet.rows()]
    order, found = options.dates or order_of(cells[when[0]] for _, cells in rows), []
    for row, cells in rows:
        text = " ".join(cells[at] for at in when)
        try:
            if ":" not in text:
                raise InputError(f"{text!r} has no time of day. Write it like 2026-01-05 09:30.")
            time = format_ms(parse_ms(text, order, options.repeated_hour))
        except InputError as error:
            raise sheet.error(row, str(error), when[0]) from error
        numbers = {sheet.headers[column]: sheet.number(row, column, cells[column]) for column in columns}
        found += [(name, time, value) for name, value in numbers.items() if not math.isnan(value)]
    sheet.check_decimal_mark()
    if not found:
        raise sheet.error(sheet.header, "there are no values. Add a column for each quantity.")
    return found
