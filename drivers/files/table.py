"""Tables: a row for each sample, a column for each channel."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...spectra.channels import channel_mz, channel_name
from ...spectra.scan import Axis, Floats, Sample, Scan, Technique
from .annotations import Annotations
from .sheet import ROLES, Row, Sheet

_MASS_HEADER = re.compile(r"m[/_. ]?z|mass(es)?|amu|channels?", re.IGNORECASE)
_SUMMARIES = frozenset({"total", "grand total", "sum", "mean", "average"})
_DRIFT_HEADER = re.compile(r"(-?\d+[.,]?\d*) ?ms", re.IGNORECASE)
_TECHNIQUES: dict[str, Technique] = {"mz": "ms", "drift": "ims", "channel": "table"}
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")


def read_scans(path: Path) -> Iterator[Scan]:
    """Give a table's rows one by one."""
    table = Table(Sheet(path))
    return (table.scan(values) for _, values in table.rows())


class Table:
    """A sheet whose columns, but for those with a role, are channels."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        headers = sheet.headers
        self._name_column = sheet.roles.get("sample", sheet.roles.get("file", None if headers[0] else 0))
        self._columns = [
            column
            for column, header in enumerate(headers)
            if header and column not in sheet.roles.values() and header.casefold() not in ROLES
        ]
        self._nameless = [column for column, header in enumerate(headers) if column and not header]
        self._axis = self._make_axis()
        self._technique = _TECHNIQUES[self._axis.name]
        self._channels_come_last = self._columns == list(range(self._columns[0], len(headers)))

    def samples(self) -> list[Sample]:
        """Read every row, into one array."""
        samples, buffer = [], bytearray()
        for sample, values in self.rows():
            samples.append(sample)
            buffer += values.tobytes()
        array = np.frombuffer(buffer).reshape(len(samples), -1)
        return [
            replace(sample, scans=(self.scan(values),)) for sample, values in zip(samples, array, strict=True)
        ]

    def scan(self, values: Floats) -> Scan:
        """Put a row's values on the table's axis."""
        return Scan(values, (self._axis,), self._technique)

    def rows(self) -> Iterator[tuple[Sample, Floats]]:
        """Give each row's description and values, once their decimal mark is beyond doubt."""
        annotations = Annotations(self._sheet)
        held = []
        for count, row in enumerate(self._sheet.rows(), 1):
            cells, values = self._parse_at_once(row) or self._parse_each_cell(row)
            name = "" if self._name_column is None else cells[self._name_column]
            if name.casefold() in _SUMMARIES:
                raise self._sheet.error(
                    row, f"{name!r} seems to sum up other rows. Delete it, or rename the sample."
                )
            held.append((annotations.sample(name or f"row {count}", row, cells), values))
            if self._sheet.settled:
                yield from held
                held.clear()

    def _parse_at_once(self, row: Row) -> tuple[list[str], Floats] | None:
        """Use NumPy's parser on a regular row; anything odd is left to the parser that can name the cell."""
        sheet, first = self._sheet, self._columns[0]
        if not self._channels_come_last or self._nameless or not sheet.settled:
            return None
        *front, numbers = row.text.split(sheet.delimiter, first)
        if len(front) != first or not numbers.strip() or any(cell.count('"') % 2 for cell in front):
            return None
        if any(mark in numbers for mark in ".," if mark not in (sheet.decimal_mark, sheet.delimiter)):
            return None
        if sheet.decimal_mark == "," != sheet.delimiter:
            numbers = numbers.replace(",", ".")
        try:
            values = np.loadtxt([numbers], delimiter=sheet.delimiter, comments=None, ndmin=1)
        except ValueError:
            return None
        if len(values) != len(self._columns) or np.isinf(values).any():
            return None
        return sheet.split(Row(row.line, sheet.delimiter.join([*front, "0"]))), values

    def _parse_each_cell(self, row: Row) -> tuple[list[str], Floats]:
        cells = self._sheet.cells(row)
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
            problem = "the samples seem to be in columns. Transpose the table, so that each sample is a row."
            raise sheet.error(sheet.header, problem, 0)
        drift = [
            found[1] for column in self._columns if (found := _DRIFT_HEADER.fullmatch(sheet.headers[column]))
        ]
        if len(drift) == len(self._columns):
            return Axis("drift", "ms", np.array([float(text.replace(",", ".")) for text in drift]))
        columns: dict[str, int] = {}
        for column in self._columns:
            name = channel_name(_DECIMAL_COMMA.sub(".", sheet.headers[column]))
            if math.isnan(channel_mz(name)):
                name = channel_name(sheet.headers[column])
            if columns.setdefault(name, column) != column:
                problem = f"channel {name} is also in column {columns[name] + 1}. Delete or rename one."
                raise sheet.error(sheet.header, problem, column)
        worded = [column for name, column in columns.items() if math.isnan(channel_mz(name))]
        if worded and 2 * len(worded) <= len(columns):
            problem = (
                "this is no m/z, unlike the other channels. Delete the column, head it by its m/z, "
                "or name it with --label-column or --group-column."
            )
            raise sheet.error(sheet.header, problem, worded[0])
        return Axis.of_channels(columns)
