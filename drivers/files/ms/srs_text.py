"""The text that SRS's RGA software exports: one scan, or pressures against time."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import chain
from pathlib import Path

import numpy as np

from ....spectra.errors import InputError
from ....spectra.scan import Axis, Floats, Scan
from ..dates import in_utc, read_moment
from ..matrix import is_number, numbers
from ..text import read_lines

Line = tuple[int, list[str]]


def read_scans(path: Path) -> Iterator[Scan]:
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
    unit, rows = header.get("units", ""), chain([line], lines)
    if "channel" in header:
        return _against_time(path, rows, masses, unit, header.get("active channels in scan"), _start(header))
    return iter([_one_scan(path, rows, unit, header.get("data points in scan"))])


def _start(header: dict[str, str]) -> datetime | None:
    """The time is that of the PC that wrote the file, which is taken to be this one's."""
    try:
        start = in_utc(read_moment(header.get("start time", "")))
    except InputError:
        return None
    return start if start.year < 9000 else None


def _one_scan(path: Path, rows: Iterator[Line], unit: str, declared: str | None) -> Scan:
    mz, values = np.array([_row(path, row, 2) for row in rows]).T
    _check_count(path, len(mz), declared, "points")
    if not (np.diff(mz) > 0).all():
        raise InputError(f"{path}: the masses do not rise. Export it again.")
    is_analog = len(mz) > 2 and np.diff(mz).max() <= 0.5
    return Scan(values, (Axis("mz", "Th", mz) if is_analog else Axis.of_channels(mz),), "ms", unit)


def _against_time(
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
        time = start + timedelta(seconds=values[0]) if start and 0 <= values[0] < 1e9 else None
        yield Scan(values[1:], (axis,), "ms", unit, time, conditions={"elapsed_s": float(values[0])})


def _check_count(path: Path, count: int, declared: str | None, what: str) -> None:
    if declared and declared.isdecimal() and str(count) != declared.lstrip("0"):
        raise InputError(f"{path}: {count} {what}, where the header calls for {declared}. Copy it again.")


def _row(path: Path, line: Line, count: int) -> Floats:
    return numbers(path, line[0], ";".join(line[1]), ";", count)


def _lines(path: Path) -> Iterator[Line]:
    """The software follows each comma with blanks, which tells it from a decimal comma. Spreadsheets do not."""
    separator, was_closed = None, False
    for number, text in enumerate(read_lines(path), 1):
        if separator is None and (found := re.search(r'(?i)software version"?(,\s|[,;\t|])', text)):
            separator = (
                r",(?:\s+|$)" if found[1][-1].isspace() and found[1][0] == "," else re.escape(found[1])
            )
        cells = [cell.strip(' \t\n"') for cell in re.split(separator or r"$^", text)]
        if not text.endswith("\n") and was_closed and cells[-1]:
            raise InputError(f"{path}, line {number}: the file ends within a row. Copy it again.")
        if filled := [cell for cell in cells if cell]:
            was_closed = not cells[-1]
            # An empty cell within a row stays, so that no value moves to another channel.
            yield number, cells[: len(cells) - cells[::-1].index(filled[-1])]
