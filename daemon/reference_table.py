"""A table of timed reference values: a ``time`` column, and a column for each quantity."""

import math
from pathlib import Path

from ..drivers.files.sheet import Sheet
from ..spectra.errors import InputError
from .times import format_ms, parse_ms


def read_references(path: Path) -> list[tuple[str, str, float]]:
    """Give the quantity, the time in UTC and the value of each filled cell."""
    sheet = Sheet(path)
    keys = [header.casefold() for header in sheet.headers]
    if keys.count("time") != 1:
        raise sheet.error(
            sheet.header, "one column must be headed time, with a column for each quantity beside it."
        )
    at = keys.index("time")
    columns = [
        column for column, key in enumerate(keys) if key and key not in ("time", "sample", "batch", "note")
    ]
    found = []
    for row in sheet.rows():
        cells = sheet.cells(row)
        try:
            time = format_ms(parse_ms(cells[at]))
        except InputError as error:
            raise sheet.error(row, str(error), at) from error
        numbers = {sheet.headers[column]: sheet.number(row, column, cells[column]) for column in columns}
        found += [(name, time, value) for name, value in numbers.items() if not math.isnan(value)]
    if not found:
        raise sheet.error(sheet.header, "there are no values. Add a column for each quantity.")
    return found
