"""Stored results, written out for other programs."""

import csv
from typing import Any, TextIO

import msgspec

from ...drivers.files.text import as_cell
from ..config import arguments
from ..config.loader import Config
from ..store import results
from ..store.data_folder import open_store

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


def write_jsonl(config: Config, instrument: str, output: TextIO) -> None:
    """Write an instrument's results as JSON Lines, byte for byte as they were published.

    Args:
        config: The installation.
        instrument: The instrument's name.
        output: A file that is open for writing text.

    Raises:
        InputError: An argument is wrong, or nothing is recorded yet.
    """
    instrument = arguments.instrument_of(config, instrument).name
    arguments.require_output(output)
    with open_store(config) as db:
        output.writelines(f"{body}\n" for body in results.all_bodies(db, instrument, results.last_id(db)))


def write_csv(config: Config, instrument: str, output: TextIO) -> None:
    """Write a row for each result, with a column for every class and channel that any of the models used.

    Each quantity has its own status, reason, interval and model, in columns such as ``status ethanol``.

    Args:
        config: The installation.
        instrument: The instrument's name.
        output: A file that is open for writing text.

    Raises:
        InputError: An argument is wrong, or nothing is recorded yet.
    """
    instrument = arguments.instrument_of(config, instrument).name
    arguments.require_output(output)
    with open_store(config) as db:
        last_id = results.last_id(db)
        columns = dict.fromkeys(_COLUMNS)
        for body in results.all_bodies(db, instrument, last_id):
            columns.update(_flatten(body))
        # These come last, so that the others are where programs that count columns expect them.
        of_estimates = tuple(f"{key} " for key in _ESTIMATE_KEYS)
        header = sorted(columns, key=lambda column: (column == _WARNING, column.startswith(of_estimates)))
        writer = csv.DictWriter(output, header, lineterminator="\n")
        writer.writeheader()
        writer.writerows(map(_flatten, results.all_bodies(db, instrument, last_id)))


def _flatten(body: str) -> dict[str, Any]:
    message = msgspec.json.decode(body)
    row = {column: as_cell(message.get(column)) for column in _COLUMNS}
    for key, prefix in _COLUMN_PREFIXES.items():
        row.update({f"{prefix} {name}": value for name, value in message.get(key, {}).items()})
    for name, estimate in message.get("quantities", {}).items():
        low, high = estimate["interval"] or (None, None)
        cells = estimate | {"low": low, "high": high}
        row.update({f"{key} {name}": as_cell(cells[key]) for key in _ESTIMATE_KEYS})
    if "offgas" in message or _WARNING in message:
        row[_WARNING] = as_cell(message.get(_WARNING))
    return row
