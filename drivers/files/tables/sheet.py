"""Delimited text or a workbook as a header and rows: what tables and manifests have in common."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path

from ....spectra.errors import InputError
from ..text import from_cell, is_workbook, read_lines, sniff_delimiter
from .options import NO_OPTIONS, TableOptions, option_name

ROLES = ("sample", "file", "label", "target", "group", "batch")
_MISSING = frozenset({"", "na", "nan", "n/a", "#n/a"})
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_BOOKKEEPING = frozenset({
    "#", "id", "no", "nr", "number", "index", "row", "run", "rep", "replicate", "order", "scan", "cycle", "vial",
    "vessel", "position", "injection", "unnamed", "class",
    "day", "date", "time", "timestamp", "elapsed", "hour", "hours",
})  # fmt: skip
# By judgement: room for a title and notes above the header, and some rows below it.
_LINES_SNIFFED = 30
# A quoted cell that runs on for longer is taken for a quotation mark left open. A judgement.
_MAX_LINES_PER_CELL = 100


@dataclass(frozen=True)
class Row:
    """One record, and the line on which it starts."""

    line: int
    text: str


class Sheet:
    """A file's header, and its rows, which can be read once."""

    def __init__(
        self,
        path: Path,
        options: TableOptions = NO_OPTIONS,
        expected: Sequence[str] = (*ROLES, "m/z", "mz", "mass"),
    ) -> None:
        """``expected`` are headers that tell the header row from a title above it."""
        self.path = path
        self.options = options
        self.decimal_mark = options.decimal or ""
        self._ambiguity: str | None = None
        self._mark_is_certain = bool(options.decimal)
        self._expected = {
            *expected,
            *(_key(name) for name in (options.label_column, options.group_column) if name),
        }
        records = self._records()
        top = list(islice(records, _LINES_SNIFFED))
        if not top:
            raise InputError(f"{path}: the file is empty. It needs a header and a row for each sample.")
        self.delimiter = "," if is_workbook(path) else sniff_delimiter([row.text for row in top])
        start = self._find_header(top)
        self._rest: Iterator[Row] = chain(top[start:], records)
        if options.transpose:
            self._rest = self._transposed([self.split(row) for row in self._filled_rows()] or [[""]])
        self.header = next(self._rest)
        self.headers = [from_cell(header) for header in self.split(self.header)]
        if self._lacks_row_names_header(top[start + 1 :]):
            self.headers.insert(0, "")
        self.keys = [_key(header) for header in self.headers]
        self.ignored = self.columns_named(options.ignore_column or (), "ignore")
        self.roles = self._find_roles({"label": options.label_column, "group": options.group_column})

    def rows(self) -> Iterator[Row]:
        """Return the rows that are not empty."""
        found = False
        for row in self._filled_rows():
            found = True
            yield row
        if not found:
            raise self.error(self.header, "no rows follow the header. Add a row for each sample.")
        self.check_decimal_mark()

    def check_decimal_mark(self) -> None:
        """Raise ``InputError`` if the numbers read so far may hold either decimal or thousands marks."""
        if not self.is_decimal_mark_clear:
            raise InputError(self._ambiguity)

    def columns_named(self, headers: Sequence[str], option: str) -> list[int]:
        """Return the columns with these headers. ``option`` starts the name of the option that gave them."""
        for header in headers:
            if _key(header) not in self.keys:
                problem = f"no column is headed {header!r}. Correct {option_name(f'{option}_column')}."
                raise self.error(self.header, problem)
        return [column for column, key in enumerate(self.keys) if key in map(_key, headers)]

    def split(self, row: Row) -> list[str]:
        """Split a record into trimmed cells."""
        try:
            cells = next(csv.reader([row.text], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise self.error(row, f"cannot be split into cells ({error}). Save the file as CSV.") from None
        return [cell.strip() for cell in cells]

    def cells(self, row: Row) -> list[str]:
        """Return a cell for each header, or refuse a ragged row."""
        cells = self.split(row)
        width = len(self.headers)
        if any(cells[width:]) or any(self.headers[len(cells) :]):
            raise self.error(
                row,
                f"{len(cells)} cells, but the header has {width}. Give each row one cell a column, "
                f"and quote cells that hold {self.delimiter!r}.",
            )
        return (cells + [""] * width)[:width]

    def number(self, row: Row, column: int, cell: str) -> float:
        """Read a number, NaN if missing, holding the whole file to one decimal mark."""
        if cell.casefold() in _MISSING:
            return math.nan
        text = cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")
        value = float(text) if _NUMBER.fullmatch(text) else None
        if value is None or math.isinf(value):
            raise self.error(
                row, f"{cell!r} is not a plain number. Correct or empty it, or give --ignore-column.", column
            )
        if "," in cell:
            self._register_decimal_mark(",", row, column, cell)
        elif "." in cell:
            self._register_decimal_mark(".", row, column, cell)
        return value

    def _register_decimal_mark(self, mark: str, row: Row, column: int, cell: str) -> None:
        if self.decimal_mark not in ("", mark):
            problem = (
                f"{cell!r} has another decimal mark than earlier numbers. Use one, and no thousands marks."
            )
            raise self.error(row, problem, column)
        self.decimal_mark = mark
        if not _MAYBE_THOUSANDS.fullmatch(cell) or (mark == "." and self.delimiter != ";"):
            self._mark_is_certain = True
        elif not self._ambiguity:
            problem = (
                f"{cell!r} may hold a decimal or a thousands mark. If it is a decimal, give --decimal {mark}"
            )
            self._ambiguity = str(self.error(row, problem, column))

    @property
    def is_decimal_mark_clear(self) -> bool:
        """Whether no number read so far leaves the decimal mark ambiguous."""
        return self._mark_is_certain or not self._ambiguity

    def error(self, row: Row, problem: str, column: int | None = None) -> InputError:
        """Make the message for a fault in a row, or in one cell of it."""
        place = "" if column is None else f", column {column + 1} ({self.headers[column] or 'no header'})"
        return InputError(f"{self.path}, line {row.line}{place}: {problem}")

    def _filled_rows(self) -> Iterator[Row]:
        return (row for row in self._rest if not re.fullmatch(r'[\s,;|"]*', row.text))

    def _records(self) -> Iterator[Row]:
        if is_workbook(self.path):
            from .workbook import workbook_lines

            lines = enumerate(workbook_lines(self.path, self.options.sheet, self._expected), 1)
        else:
            lines = enumerate(read_lines(self.path, self.options.encoding), 1)
        for number, line in lines:
            parts = [line]
            in_quotes = _opens_quote(line)
            while in_quotes:
                following = next(lines, None)
                if following is None or len(parts) > _MAX_LINES_PER_CELL:
                    raise self.error(
                        Row(number, line), "a quotation mark is never closed. Close or delete it."
                    )
                parts.append(following[1])
                in_quotes = following[1].count('"') % 2 == 0
            if line.strip():
                yield Row(number, "".join(parts).rstrip("\n"))

    def _transposed(self, table: list[list[str]]) -> Iterator[Row]:
        """Its errors give a sample's column as their line."""
        table[0][0] = "sample"
        for number, cells in enumerate(zip_longest(*table, fillvalue=""), 1):
            text = io.StringIO()
            csv.writer(text, delimiter=self.delimiter, lineterminator="").writerow(cells)
            yield Row(number, text.getvalue())

    def _lacks_row_names_header(self, rows: Sequence[Row]) -> bool:
        """R's write.table starts each row with its quoted name, and gives those no cell in the header."""
        return bool(rows) and not self.options.transpose and all(map(self._has_row_name, rows))

    def _has_row_name(self, row: Row) -> bool:
        if not row.text.startswith('"'):
            return False
        cells = self.split(row)
        return len(cells) == len(self.headers) + 1 and bool(cells[-1])

    def _find_header(self, top: list[Row]) -> int:
        """Among rows over half as wide as the widest, find the first with an expected header, or else the first."""
        filled = [[cell.casefold() for cell in self.split(row) if cell] for row in top]
        widest = max(map(len, filled))
        wide = [index for index, cells in enumerate(filled) if 2 * len(cells) > widest]
        named = [index for index in wide if self._expected.intersection(filled[index])]
        return next(iter(named + wide), 0)

    def _find_roles(self, chosen: dict[str, str | None]) -> dict[str, int]:
        roles: dict[str, int] = {}
        taken = {_key(header) for header in chosen.values() if header}
        for role in ROLES:
            wanted = chosen.get(role)
            if wanted:
                columns = self.columns_named([wanted], role)
            else:
                columns = [
                    column
                    for column, key in enumerate(self.keys)
                    if key == role and column not in self.ignored
                ]
            if len(columns) > 1:
                raise self.error(self.header, "this header occurs twice. Delete or rename one.", columns[1])
            if columns and (wanted or role not in taken or role in ("sample", "file", "batch")):
                roles[role] = columns[0]
        return roles


def is_bookkeeping(header: str) -> bool:
    """Tell a header such as ``Vial`` or ``Time (h)``. A running number would pass for a channel, and be learned."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|^#$", header)
    return any(word.lower() in _BOOKKEEPING and word != "NO" for word in words)


def _key(header: str) -> str:
    return " ".join(header.split()).casefold()


def _opens_quote(line: str) -> bool:
    # An inch mark inside a cell opens nothing.
    return '"' in line and line.count('"') % 2 == 1 and re.search(r'(^|[,;\t|]) *"', line) is not None
