"""Tables: a row for each sample, a column for each channel."""

import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np

from ....spectra.channels import channel_mz, channel_name
from ....spectra.errors import InputError
from ....spectra.scan import Axis, Floats, Sample, Scan, Technique
from ..text import from_cell
from .annotations import Annotations
from .sheet import ROLES, Row, Sheet, is_bookkeeping

_MASS_HEADER = re.compile(r"m[/_. ]?z|mass(es)?|amu|channels?", re.IGNORECASE)
_SUMMARIES = frozenset({"total", "grand total", "sum", "mean", "average"})
_DRIFT_HEADER = re.compile(r"(-?\d+[.,]?\d*) ?ms", re.IGNORECASE)
_TECHNIQUES: dict[str, Technique] = {"mz": "ms", "drift": "ims", "channel": "table"}
_IN_COLUMNS = "the samples seem to be in columns. Give --transpose."
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_JSON_NUMBERS = msgspec.json.Decoder(tuple[float, ...])


def read_scans(path: Path, live: bool = False) -> Iterator[Scan]:
    """Return a table's rows one by one. If it is ``live``, a bad row after a good one is a damaged scan."""
    return (scan for sample in Table(Sheet(path)).samples(live) for scan in sample.scans)


class Table:
    """A sheet whose columns, but for those with a role, are channels."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        headers = sheet.headers
        row_names_column = None if headers[0] else 0
        self._name_column = sheet.roles.get("sample", sheet.roles.get("file", row_names_column))
        no_channels = {*sheet.roles.values(), *sheet.ignored, *_stream_columns(sheet)}
        self._columns = [
            column
            for column, header in enumerate(headers)
            if header and column not in no_channels and header.casefold() not in ROLES
        ]
        self._nameless = [column for column, header in enumerate(headers) if column and not header]
        self._axis = self._make_axis()
        self._technique = _TECHNIQUES[self._axis.name]
        self._channels_come_last = self._columns == list(range(self._columns[0], len(headers)))

    def samples(self, live: bool = False) -> Iterator[Sample]:
        """Yield a sample for each row, holding them back while the decimal mark is ambiguous."""
        annotations = Annotations(self._sheet)
        held_back: list[Sample] = []
        for count, row in enumerate(self._sheet.rows(), 1):
            try:
                cells, values = self._parse_whole_row(row) or self._parse_each_cell(row)
            except InputError as error:
                if not live or count == 1 or held_back:
                    raise
                yield Sample(f"row {count}", (Scan.damaged(self._technique, str(error)),))
                continue
            name = "" if self._name_column is None else from_cell(cells[self._name_column])
            if name.casefold() in _SUMMARIES:
                raise self._sheet.error(
                    row, f"{name!r} seems to sum up other rows. Delete it, or rename the sample."
                )
            scan = Scan(values, (self._axis,), self._technique)
            held_back.append(annotations.sample(name or f"row {count}", (scan,), row, cells))
            if self._sheet.is_decimal_mark_clear:
                yield from held_back
                held_back.clear()

    def _parse_whole_row(self, row: Row) -> tuple[list[str], Floats] | None:
        """Parse a regular row whole; anything odd is left to the parser that can name the cell."""
        sheet = self._sheet
        first = self._columns[0]
        if not self._channels_come_last or self._nameless or not sheet.is_decimal_mark_clear:
            return None
        *front, numbers = row.text.split(sheet.delimiter, first)
        if len(front) != first or not numbers.strip() or any(cell.count('"') % 2 for cell in front):
            return None
        if any(mark in numbers for mark in ".," if mark not in (sheet.decimal_mark, sheet.delimiter)):
            return None
        if sheet.decimal_mark == "," and sheet.delimiter != ",":
            numbers = numbers.replace(",", ".")
        try:
            values = _parse_numbers(numbers.replace(sheet.delimiter, ","))
        except ValueError:
            return None
        if len(values) != len(self._columns):
            return None
        if any('"' in cell for cell in front):
            return sheet.split(Row(row.line, sheet.delimiter.join([*front, "0"]))), values
        return [cell.strip() for cell in front], values

    def _parse_each_cell(self, row: Row) -> tuple[list[str], Floats]:
        cells = self._sheet.cells(row)
        label_header = (self._sheet.options.label_column or "label").casefold()
        if cells[0].casefold() in ("label", "target", label_header):
            raise self._sheet.error(row, _IN_COLUMNS, 0)
        for column in self._nameless:
            if cells[column]:
                raise self._sheet.error(
                    row, f"{cells[column]!r} has no header. Name or delete the column.", column
                )
        return cells, np.array([self._sheet.number(row, column, cells[column]) for column in self._columns])

    def _make_axis(self) -> Axis:
        sheet = self._sheet
        if not self._columns:
            raise sheet.error(
                sheet.header, "there are no channels. Add a column for each, headed by its m/z or a name."
            )
        if _MASS_HEADER.fullmatch(sheet.headers[0]):
            raise sheet.error(sheet.header, _IN_COLUMNS, 0)
        matches = (_DRIFT_HEADER.fullmatch(sheet.headers[column]) for column in self._columns)
        drift_ms = [float(match[1].replace(",", ".")) for match in matches if match]
        if len(drift_ms) == len(self._columns):
            return Axis("drift", "ms", np.array(drift_ms))
        columns = self._columns_by_channel()
        self._check_named_channels(columns)
        return Axis.of_channels(columns)

    def _columns_by_channel(self) -> dict[str, int]:
        sheet = self._sheet
        columns: dict[str, int] = {}
        for column in self._columns:
            name = channel_name(_DECIMAL_COMMA.sub(".", sheet.headers[column]))
            if math.isnan(channel_mz(name)):
                name = channel_name(sheet.headers[column])
            if columns.setdefault(name, column) != column:
                problem = f"channel {name} is also in column {columns[name] + 1}. Delete or rename one."
                raise sheet.error(sheet.header, problem, column)
        return columns

    def _check_named_channels(self, columns: dict[str, int]) -> None:
        """Among masses, refuse any header that is no m/z; among names, one that looks like bookkeeping."""
        sheet = self._sheet
        suspect = [column for name, column in columns.items() if math.isnan(channel_mz(name))]
        if 2 * len(suspect) > len(columns):
            suspect = [column for column in suspect if is_bookkeeping(sheet.headers[column])]
        confirmed = sheet.columns_named(sheet.options.channel_column or (), "channel")
        stray = [column for column in suspect if column not in confirmed]
        if stray:
            problem = (
                "this is no m/z, and may not be a channel. Name it with --ignore-column, --channel-column, "
                "--label-column or --group-column."
            )
            raise sheet.error(sheet.header, problem, stray[0])


def _stream_columns(sheet: Sheet) -> list[int]:
    """An exported table names each sample's stream, which is no channel unless the options say so."""
    if "sample" not in sheet.roles or "stream" not in sheet.keys:
        return []
    confirmed = sheet.columns_named(sheet.options.channel_column or (), "channel")
    return [column for column, key in enumerate(sheet.keys) if key == "stream" and column not in confirmed]


def _parse_numbers(text: str) -> Floats:
    """Most numbers are also JSON, which parses three times as fast as NumPy's reader does."""
    try:
        numbers = _JSON_NUMBERS.decode(f"[{text}]")
    except msgspec.DecodeError:
        values = np.loadtxt([text], delimiter=",", comments=None, ndmin=1)
        if np.isinf(values).any():
            raise ValueError("a number is infinite") from None
        return values
    return np.frombuffer(struct.Struct(f"{len(numbers)}d").pack(*numbers))
