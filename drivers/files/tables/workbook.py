"""An .xlsx sheet as lines of CSV, so that it is read as any other table is."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from datetime import datetime, time
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from ....spectra.errors import InputError

# A small zip file can unpack to anything. Both limits are judgements, far above any lab's table.
_MAX_UNPACKED_BYTES = 2**30
_MAX_CELLS = 50_000_000
# As far down as a header is looked for in delimited text.
_ROWS_SEARCHED = 30


def workbook_lines(path: Path, name: str | None, headers: Collection[str]) -> Iterator[str]:
    """Yield the sheet ``name`` as CSV; by default the only one that is filled, or has any of the ``headers``."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise InputError(f"{path}: unpacks to over {_MAX_UNPACKED_BYTES:,} bytes. Save it as CSV.")
        with path.open("rb") as file, closing(_load(file)) as book:
            cells = 0
            for row in _choose_sheet(path, book, name, headers).iter_rows():
                # An empty row counts as one cell, so that endless empty rows meet the limit too.
                cells += 1 + len(row)
                if cells > _MAX_CELLS:
                    raise InputError(f"{path}: over {_MAX_CELLS:,} cells. Save it as CSV.")
                line = io.StringIO()
                csv.writer(line, lineterminator="\n").writerow(map(_cell_text, row))
                yield line.getvalue()
    except InputError:
        raise
    except Exception as error:
        # openpyxl passes on whatever its XML and zip libraries raise.
        raise InputError(f"{path}: damaged, or not a workbook ({error}). Save it as .xlsx or CSV.") from error


def _load(file: io.BufferedReader) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return openpyxl.load_workbook(file, read_only=True, data_only=True)


def _choose_sheet(path: Path, book: Any, name: str | None, headers: Collection[str]) -> Any:
    words = {}
    for sheet in book.worksheets:
        # Some programs state a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
        words[sheet.title] = {
            _cell_text(cell).strip().casefold()
            for row in islice(sheet.iter_rows(), _ROWS_SEARCHED)
            for cell in row
        } - {""}
    filled = [title for title in words if words[title]]
    candidates = [title for title in filled if not words[title].isdisjoint(headers)] or filled
    if name in words or (name is None and len(candidates) == 1):
        return book[name or candidates[0]]
    if not filled:
        raise InputError(f"{path}: the workbook is empty. It needs a header and a row for each sample.")
    problem = f"there is no sheet {name!r}" if name else "several sheets may be the table"
    raise InputError(f"{path}: {problem}. Give --sheet one of: {', '.join(filled)}.")


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
        return value.date().isoformat()
    # A label such as 007 may be the number 7, shown with its zeros.
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else " ".join(str(value).splitlines())
