"""The text that SRS's RGA software exports: one scan, or pressures against time."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import chain
from pathlib import Path

import numpy as np

from ....spectra.errors import InputError
from ....spectra.scan import Axis, Floats, Scan
from ..dates import in_utc, parse_datetime
from ..matrix import is_number, parse_numbers
from ..text import read_lines

Line = tuple[int, list[str]]
"""A line's number, and its cells."""

# An analog scan has several points per mass; a histogram has one.
_MAX_ANALOG_STEP_MZ = 0.5
# Together these keep the time of a row within what ``datetime`` can hold.
_MAX_START_YEAR = 9000
_MAX_ELAPSED_S = 1e9


def read_scans(path: Path) -> Iterator[Scan]:
    """Return a mass scan as one scan, or a scan for each row of pressures against time."""
    lines = _lines(path)
    header: dict[str, str] = {}
    masses: list[float] = []
    for line in lines:
        cells = line[1]
        if is_number(cells[0]) and "channel" in header and cells[-1].upper() in ("ON", "OFF"):
            masses.append(float(_row(path, (line[0], cells[1:2]), 1)[0]))
        elif is_number(cells[0]):
            break
        else:
            header[" ".join(cells[0].casefold().split())] = ", ".join(cells[1:])
    else:
        raise InputError(f"{path}: the header is followed by no data. The file is cut short: copy it again.")
    unit = header.get("units", "")
    rows = chain([line], lines)
    if "channel" in header:
        return _pressure_vs_time(
            path, rows, masses, unit, header.get("active channels in scan"), _start_time(header)
        )
    return iter([_one_scan(path, rows, unit, header.get("data points in scan"))])


def _start_time(header: dict[str, str]) -> datetime | None:
    """The time is that of the PC that wrote the file, which is taken to be this one's."""
    try:
        start = in_utc(parse_datetime(header.get("start time", "")))
    except InputError:
        return None
    return start if start.year < _MAX_START_YEAR else None


def _one_scan(path: Path, rows: Iterator[Line], unit: str, declared: str | None) -> Scan:
    mz, values = np.array([_row(path, row, 2) for row in rows]).T
    _check_count(path, len(mz), declared, "points")
    if not (np.diff(mz) > 0).all():
        raise InputError(f"{path}: the masses do not rise. Export it again.")
    is_analog = len(mz) > 2 and np.diff(mz).max() <= _MAX_ANALOG_STEP_MZ
    axis = Axis("mz", "Th", mz) if is_analog else Axis.of_channels(mz)
    return Scan(values, (axis,), "ms", unit)


def _pressure_vs_time(
    path: Path,
    rows: Iterator[Line],
    masses: list[float],
    unit: str,
    declared: str | None,
    start: datetime | None,
) -> Iterator[Scan]:
    _check_count(path, len(masses), declared, "channels")
    if not 0 < len(set(masses)) == len(masses):
        raise InputError(f"{path}: it lists no mass, or one twice. Export each mass on one channel.")
    axis = Axis.of_channels(masses)
    for row in rows:
        values = _row(path, row, 1 + len(masses))
        elapsed_s = float(values[0])
        time = start + timedelta(seconds=elapsed_s) if start and 0 <= elapsed_s < _MAX_ELAPSED_S else None
        yield Scan(values[1:], (axis,), "ms", unit, time, conditions={"elapsed_s": elapsed_s})


def _check_count(path: Path, count: int, declared: str | None, what: str) -> None:
    if declared and declared.isdecimal() and str(count) != declared.lstrip("0"):
        raise InputError(f"{path}: {count} {what}, where the header calls for {declared}. Copy it again.")


def _row(path: Path, line: Line, count: int) -> Floats:
    return parse_numbers(path, line[0], ";".join(line[1]), ";", count)


def _separator_pattern(text: str) -> str | None:
    """Return the pattern of what separates the cells, if this is the line with the software's version."""
    found = re.search(r'(?i)software version"?(,\s|[,;\t|])', text)
    if not found:
        return None
    # The software follows each comma with blanks, which tells it from a decimal comma. Spreadsheets do not.
    if found[1][0] == "," and found[1][-1].isspace():
        return r",(?:\s+|$)"
    return re.escape(found[1])


def _lines(path: Path) -> Iterator[Line]:
    """Yield the lines that are not empty, without their trailing empty cells."""
    separator = None
    had_trailing_separator = False
    for number, text in enumerate(read_lines(path), 1):
        separator = separator or _separator_pattern(text)
        cells = [cell.strip(' \t\n"') for cell in re.split(separator or r"$^", text)]
        if not text.endswith("\n") and had_trailing_separator and cells[-1]:
            raise InputError(f"{path}, line {number}: the file ends within a row. Copy it again.")
        if any(cells):
            had_trailing_separator = not cells[-1]
            # An empty cell within a row stays, so that no value moves to another channel.
            while not cells[-1]:
                cells.pop()
            yield number, cells
