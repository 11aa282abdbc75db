"""Tables of batches: the columns ``batch`` and ``hours``, then one for each channel."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ....spectra.batch_record import BatchRecord
from ....spectra.channels import channel_name
from ..text import from_cell
from .sheet import ROLES, Sheet, is_bookkeeping

HEADERS = ("batch", "hours")


class _BatchRow(NamedTuple):
    line: int
    hours: float
    values: list[float]


def read_batch_table(sheet: Sheet) -> list[BatchRecord]:
    """Return the batches in the order of their first rows. The rows of several may be mixed."""
    batch_column, hours_column = (_only_column(sheet, header) for header in HEADERS)
    columns = _channel_columns(sheet)
    nameless = [column for column, header in enumerate(sheet.headers) if column and not header]
    by_batch: defaultdict[str, list[_BatchRow]] = defaultdict(list)
    for row in sheet.rows():
        cells = sheet.cells(row)
        for column in nameless:
            if cells[column]:
                raise sheet.error(row, f"{cells[column]!r} has no header. Name or delete the column.", column)
        name = from_cell(cells[batch_column])
        if not name:
            raise sheet.error(row, "the batch has no name. Fill it in on every row.", batch_column)
        hours = sheet.number(row, hours_column, cells[hours_column])
        if math.isnan(hours):
            raise sheet.error(row, "the time is missing. Fill it in, or delete the row.", hours_column)
        values = [sheet.number(row, column, cells[column]) for column in columns]
        earlier = by_batch[name]
        if earlier and hours < earlier[-1].hours:
            problem = (
                f"batch {name} goes back from hour {earlier[-1].hours:g} to {hours:g}. "
                "Sort its rows by time, and give each batch its own name."
            )
            raise sheet.error(row, problem, hours_column)
        earlier.append(_BatchRow(row.line, hours, values))
    channels = tuple(sheet.headers[column] for column in columns)
    return [
        BatchRecord(
            name,
            channels,
            np.array([item.hours for item in rows]),
            np.array([item.values for item in rows]),
            tuple(item.line for item in rows),
        )
        for name, rows in by_batch.items()
    ]


def _only_column(sheet: Sheet, key: str) -> int:
    if sheet.keys.count(key) != 1:
        problem = f"one column must be headed {key!r}. Give batch, hours, then a column for each channel."
        raise sheet.error(sheet.header, problem)
    return sheet.keys.index(key)


def _channel_columns(sheet: Sheet) -> list[int]:
    wanted = sheet.columns_named(sheet.options.channel_column or (), "channel")
    by_name: dict[str, int] = {}
    for column, header in enumerate(sheet.headers):
        if not header or column in sheet.ignored or sheet.keys[column] in (*HEADERS, *ROLES):
            continue
        # Only a whole header counts: "Vessel pressure" is a channel, but a counter would hide every stall.
        if column not in wanted and header.isalpha() and header[1:].islower() and is_bookkeeping(header):
            problem = (
                "this seems to be no measurement. Give --ignore-column, or --channel-column if it is one."
            )
            raise sheet.error(sheet.header, problem, column)
        if by_name.setdefault(channel_name(header), column) != column:
            raise sheet.error(sheet.header, "this channel occurs twice. Delete or rename one.", column)
    if not by_name:
        raise sheet.error(sheet.header, "there is no channel. Add a column for each, after batch and hours.")
    return list(by_name.values())
