"""A table of timed reference values: a ``time`` column, and a column for each quantity."""

import math
from pathlib import Path

from ...drivers.files.dates import date_order
from ...drivers.files.tables.options import NO_OPTIONS, TableOptions
from ...drivers.files.tables.sheet import Sheet, is_bookkeeping
from ...spectra.errors import InputError
from ..times import format_ms, parse_ms

_TIME_HEADERS = ("date", "time", "datetime", "date time", "date/time", "timestamp")
_OTHER_HEADERS = (
    *_TIME_HEADERS,
    "",
    "sample",
    "batch",
    "note",
    "notes",
    "remark",
    "remarks",
    "comment",
    "comments",
)


def read_references(path: Path, options: TableOptions = NO_OPTIONS) -> list[tuple[str, str, float]]:
    """Return the quantity, the time in UTC and the value of each filled cell."""
    sheet = Sheet(path, options, _TIME_HEADERS)
    time_columns = _time_columns(sheet)
    columns = _quantity_columns(sheet, options)
    rows = [(row, sheet.cells(row)) for row in sheet.rows()]
    order = options.dates or date_order(cells[time_columns[0]] for _, cells in rows)
    values = []
    for row, cells in rows:
        text = " ".join(cells[at] for at in time_columns)
        try:
            if ":" not in text:
                raise InputError(f"{text!r} has no time of day. Write it like 2026-01-05 09:30.")
            time = format_ms(parse_ms(text, order, options.repeated_hour))
        except InputError as error:
            raise sheet.error(row, str(error), time_columns[0]) from error
        numbers = {sheet.headers[column]: sheet.number(row, column, cells[column]) for column in columns}
        values += [(name, time, value) for name, value in numbers.items() if not math.isnan(value)]
    sheet.check_decimal_mark()
    if not values:
        raise sheet.error(sheet.header, "there are no values. Add a column for each quantity.")
    return values


def _time_columns(sheet: Sheet) -> list[int]:
    """Return the one column of times, or the column of dates and that of times of day."""
    headers = [key for key in sorted(sheet.keys) if key in _TIME_HEADERS]
    if len(headers) != 1 and headers != ["date", "time"]:
        raise sheet.error(
            sheet.header, "one column must be headed time, with a column for each quantity beside it."
        )
    return [sheet.keys.index(key) for key in headers]


def _quantity_columns(sheet: Sheet, options: TableOptions) -> list[int]:
    columns = [
        at for at, key in enumerate(sheet.keys) if key not in _OTHER_HEADERS and at not in sheet.ignored
    ]
    confirmed = sheet.columns_named(options.channel_column or (), "channel")
    if suspect := [at for at in columns if is_bookkeeping(sheet.headers[at]) and at not in confirmed]:
        problem = "this may be no quantity. Name it with --ignore-column or --channel-column."
        raise sheet.error(sheet.header, problem, suspect[0])
    if repeated := [at for at in columns if sheet.keys.index(sheet.keys[at]) != at]:
        raise sheet.error(sheet.header, "this header occurs twice. Delete or rename one.", repeated[0])
    return columns
