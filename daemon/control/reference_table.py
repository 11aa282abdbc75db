"""A table of timed reference values: a ``time`` column, and a column for each quantity."""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from ...drivers.files.dates import date_order
from ...drivers.files.tables.options import NO_OPTIONS, TableOptions
from ...drivers.files.tables.sheet import Row, Sheet, is_bookkeeping
from ...spectra.errors import InputError
from ..protocol.requests import Value
from ..times import format_ms, parse_ms

_TIME_HEADERS = ("date", "time", "datetime", "date time", "date/time", "timestamp")
_SUFFIX = r"([ _-]?(name|id|no\.?|nr\.?|number|#))?"
_VESSEL_HEADER = re.compile(rf"(stream|vessel|tank|(bio)?reactor|ferment[eo]r){_SUFFIX}")
_BATCH_HEADER = re.compile(rf"batch{_SUFFIX}")
_OTHER_HEADER = re.compile(rf"|(sample|injection|inj\.?|replicate|rep\.?){_SUFFIX}|(note|remark|comment)s?")
# What labs write where an assay gave no number. A limit is no measurement, so nothing is put in its place.
_NO_NUMBER = re.compile(
    r"""[<>≤≥].*                                          # <LOD, < 0.05, >ULOQ
    | (below|above|under|over|out\ of|not|no)\ [^\d]+     # below LOQ, not detected, no peak
    | n[./ ]*[abdmnqrst]\.?                               # n.d., n/a, n.q., and German n.b. and n.n.
    | [abul]{0,2}(lo[dq]|lq|dl|ql) | mdl                  # LOD, BLQ, BDL, ULOQ
    | traces? | tr\.? | missing | pending | none | null | nan
    | [-\N{EN DASH}\N{EM DASH}]+ | \#[a-z/0]+[!?]?         # a dash, or a spreadsheet's #N/A or #DIV/0!
    """,
    re.IGNORECASE | re.VERBOSE,
)
# What software writes for a missing value: -99, -999.9, 9999 and the like.
_PLACEHOLDER = re.compile(r"(-9{2,}|9{3,})(\.9+)?")
# A judgement: a number of nines is a measurement if others of its sign come within this factor of it.
_PLACEHOLDER_FACTOR = 5
_MAX_LINES_NAMED = 5


class ReferenceTable(NamedTuple):
    """A value for each cell that holds a number, with its time in UTC, and notes on the cells passed over."""

    values: list[Value]
    notes: list[str]


def read_references(path: Path, options: TableOptions = NO_OPTIONS) -> ReferenceTable:
    """Read a table, or raise an ``InputError`` that names the cell at fault."""
    sheet = Sheet(path, options, _TIME_HEADERS)
    time_columns = _time_columns(sheet)
    place_columns = [_place_column(sheet, header) for header in (_VESSEL_HEADER, _BATCH_HEADER)]
    columns = _quantity_columns(sheet, options, {*time_columns, *place_columns})
    rows = [(row, sheet.cells(row)) for row in sheet.rows()]
    order = options.dates or date_order(cells[time_columns[0]] for _, cells in rows)
    found = []
    passed_over = defaultdict(list)
    for row, cells in rows:
        time = _time(sheet, row, time_columns, order)
        vessel, batch = (None if at is None else cells[at] or None for at in place_columns)
        for column in columns:
            quantity = sheet.headers[column]
            cell = " ".join(cells[column].split())
            number = math.nan if _NO_NUMBER.fullmatch(cell) else sheet.number(row, column, cell)
            if not math.isnan(number):
                found.append((Value(quantity, time, number, vessel, batch), row.line))
            elif cell:
                passed_over[quantity, f"{cell!r} is no number"].append(row.line)
    sheet.check_decimal_mark()
    placeholders = _placeholders([value for value, _ in found])
    values = []
    for value, line in found:
        if (value.quantity, value.value) in placeholders:
            passed_over[value.quantity, f"{value.value:.15g} seems to stand for a missing value"].append(line)
        else:
            values.append(value)
    notes = [_passed_over_note(quantity, cause, lines) for (quantity, cause), lines in passed_over.items()]
    if not values:
        cure = " ".join(notes) or "Add a column for each quantity."
        raise sheet.error(sheet.header, f"there are no values. {cure}")
    return ReferenceTable(values, notes)


def _placeholders(values: list[Value]) -> set[tuple[str, float]]:
    """Find each quantity's numbers that are all nines, and unlike its other values."""
    numbers = {(value.quantity, value.value) for value in values}
    nines = {(quantity, number) for quantity, number in numbers if _PLACEHOLDER.fullmatch(f"{number:.15g}")}
    measured = numbers - nines
    return {
        (quantity, number)
        for quantity, number in nines
        if not any(name == quantity and other / number > 1 / _PLACEHOLDER_FACTOR for name, other in measured)
    }


def _time(sheet: Sheet, row: Row, columns: list[int], order: str | None) -> str:
    cells = sheet.cells(row)
    text = " ".join(cells[at] for at in columns)
    try:
        if ":" not in text:
            raise InputError(f"{text!r} has no time of day. Write it like 2026-01-05 09:30.")
        return format_ms(parse_ms(text, order, sheet.options.repeated_hour))
    except InputError as error:
        raise sheet.error(row, str(error), columns[0]) from error


def _passed_over_note(quantity: str, cause: str, lines: list[int]) -> str:
    named = ", ".join(map(str, lines[:_MAX_LINES_NAMED]))
    if len(lines) > _MAX_LINES_NAMED:
        named += f" and {len(lines) - _MAX_LINES_NAMED} more"
    noun = "lines" if len(lines) > 1 else "line"
    return f"{cause}, so {quantity} is passed over on {noun} {named}."


def _place_column(sheet: Sheet, header: re.Pattern[str]) -> int | None:
    """Return the column that names the vessel, or the batch, if there is one."""
    confirmed = sheet.columns_named(sheet.options.channel_column or (), "channel")
    columns = [
        at
        for at, key in enumerate(sheet.keys)
        if header.fullmatch(key) and at not in sheet.ignored + confirmed
    ]
    if len(columns) > 1:
        problem = f"{sheet.headers[columns[0]]!r} says the same. Name one of them with --ignore-column."
        raise sheet.error(sheet.header, problem, columns[1])
    return columns[0] if columns else None


def _time_columns(sheet: Sheet) -> list[int]:
    """Return the one column of times, or the column of dates and that of times of day."""
    headers = [key for key in sorted(sheet.keys) if key in _TIME_HEADERS]
    if len(headers) != 1 and headers != ["date", "time"]:
        raise sheet.error(
            sheet.header, "one column must be headed time, with a column for each quantity beside it."
        )
    return [sheet.keys.index(key) for key in headers]


def _quantity_columns(sheet: Sheet, options: TableOptions, taken: set[int | None]) -> list[int]:
    confirmed = sheet.columns_named(options.channel_column or (), "channel")
    columns = [
        at
        for at, key in enumerate(sheet.keys)
        if at not in taken
        and at not in sheet.ignored
        and (at in confirmed or not _OTHER_HEADER.fullmatch(key))
    ]
    if suspect := [at for at in columns if is_bookkeeping(sheet.headers[at]) and at not in confirmed]:
        problem = "this may be no quantity. Name it with --ignore-column or --channel-column."
        raise sheet.error(sheet.header, problem, suspect[0])
    if repeated := [at for at in columns if sheet.keys.index(sheet.keys[at]) != at]:
        raise sheet.error(sheet.header, "this header occurs twice. Delete or rename one.", repeated[0])
    return columns
