"""Stored results, written out for other programs."""

import csv
from collections.abc import Iterator
from datetime import datetime
from typing import Any, TextIO

import msgspec
from sqlite_utils import Database

from ...drivers.files.text import as_cell
from ..config import arguments
from ..config.loader import Config
from ..store.data_folder import open_store
from ..store.excerpts import Excerpt, Results
from .selection import BatchFinder, Moment, select

_COLUMNS = (
    "seq",
    "time",
    "instrument",
    "stream",
    "batch",
    "file",
    "status",
    "reason",
    "label",
    "confidence",
    "model",
    "state",
    "progress",
    "deviation",
    "drift",
)
# Each entry of these fields of a message gets a column, headed by this prefix and its name.
_COLUMN_PREFIXES = {
    "offgas": "offgas",
    "values": "value",
    "probabilities": "probability",
    "features": "feature",
    "diagnostics": "diagnostic",
}
# A quantity's own columns, such as "status ethanol". The plain "status" is that of the first model.
_ESTIMATE_KEYS = ("status", "reason", "low", "high", "model")
_WARNING = "offgas_warning"


def write_jsonl(
    config: Config,
    instrument: str,
    output: TextIO,
    *,
    batch: str | None = None,
    start: Moment = None,
    end: Moment = None,
    stream: str | None = None,
) -> None:
    """Write an instrument's results as JSON Lines, byte for byte as they were published.

    Args:
        config: The installation.
        instrument: The instrument's name.
        output: A file that is open for writing text.
        batch: As for ``write_csv``.
        start: As for ``write_csv``.
        end: As for ``write_csv``.
        stream: As for ``write_csv``.

    Raises:
        InputError: An argument is wrong, or nothing is recorded yet.
    """
    settings = arguments.instrument_of(config, instrument)
    arguments.require_output(output)
    with open_store(config) as db:
        excerpt = select(db, settings, batch, start, end, stream)
        output.writelines(f"{result.body}\n" for result in Results(db, excerpt))


def write_csv(
    config: Config,
    instrument: str,
    output: TextIO,
    *,
    batch: str | None = None,
    start: Moment = None,
    end: Moment = None,
    stream: str | None = None,
) -> None:
    """Write a row for each result, with a column for every class and channel that any of the models used.

    Each quantity has its own status, reason, interval and model, in columns such as ``status ethanol``.

    Args:
        config: The installation.
        instrument: The instrument's name.
        output: A file that is open for writing text.
        batch: Only this batch: its stream, from its start to its stop.
        start: Only from this time on. One with no zone is local.
        end: Only up to and including this time. A date alone includes that day.
        stream: Only this stream.

    Raises:
        InputError: An argument is wrong, or nothing is recorded yet.
    """
    settings = arguments.instrument_of(config, instrument)
    arguments.require_output(output)
    with open_store(config) as db:
        rows = ResultRows(db, select(db, settings, batch, start, end, stream))
        writer = csv.writer(output, lineterminator="\n")
        writer.writerow(rows.header)
        writer.writerows(map(as_cell, row) for row in rows)


def results_table(
    config: Config,
    instrument: str,
    *,
    batch: str | None = None,
    start: Moment = None,
    end: Moment = None,
    stream: str | None = None,
) -> dict[str, list[Any]]:
    """Return results as columns, which ``pandas.DataFrame`` takes as they are.

    Args:
        config: The installation.
        instrument: The instrument's name.
        batch: As for ``write_csv``.
        start: As for ``write_csv``.
        end: As for ``write_csv``.
        stream: As for ``write_csv``.

    Returns:
        The columns of ``write_csv``, with ``time`` as datetimes in UTC and ``None`` for an empty cell.

    Raises:
        InputError: An argument is wrong, or nothing is recorded yet.
    """
    settings = arguments.instrument_of(config, instrument)
    with open_store(config) as db:
        rows = ResultRows(db, select(db, settings, batch, start, end, stream))
        table: dict[str, list[Any]] = {name: [] for name in rows.header}
        for row in rows:
            for column, cell in zip(table.values(), row, strict=True):
                column.append(cell)
    table["time"] = list(map(datetime.fromisoformat, table["time"]))
    return table


def has_results(
    config: Config, instrument: str, *, batch: str | None, start: Moment, end: Moment, stream: str | None
) -> bool:
    """Tell whether ``write_csv`` would write any row, given the same arguments."""
    settings = arguments.instrument_of(config, instrument)
    with open_store(config) as db:
        return Results(db, select(db, settings, batch, start, end, stream)).count > 0


class ResultRows:
    """Results as rows under one header. They are read twice, first to find the columns, and never held."""

    def __init__(self, db: Database, excerpt: Excerpt) -> None:
        self._results = Results(db, excerpt)
        self._batches = BatchFinder(db, excerpt.instrument)
        self.count = self._results.count
        columns = dict.fromkeys(_COLUMNS)
        for result in self._results:
            columns.update(_flatten(result.body))
        # These come last, so that the others are where programs that count columns expect them.
        of_estimates = tuple(f"{key} " for key in _ESTIMATE_KEYS)
        self.header = sorted(columns, key=lambda name: (name == _WARNING, name.startswith(of_estimates)))

    def __iter__(self) -> Iterator[list[Any]]:
        for result in self._results:
            row = _flatten(result.body)
            row["batch"] = self._batches.name_at(result.stream, result.time_ms)
            yield [row.get(name) for name in self.header]


def _flatten(body: str) -> dict[str, Any]:
    message = msgspec.json.decode(body)
    row = {column: message.get(column) for column in _COLUMNS}
    for key, prefix in _COLUMN_PREFIXES.items():
        row.update({f"{prefix} {name}": value for name, value in message.get(key, {}).items()})
    for name, estimate in message.get("quantities", {}).items():
        low, high = estimate["interval"] or (None, None)
        cells = estimate | {"low": low, "high": high}
        row.update({f"{key} {name}": cells[key] for key in _ESTIMATE_KEYS})
    if "offgas" in message or _WARNING in message:
        row[_WARNING] = message.get(_WARNING)
    return row
