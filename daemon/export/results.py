"""Stored results, written out for other programs."""

import csv
from typing import Any, TextIO

import msgspec

from ...drivers.files.text import as_cell
from ..config.loader import Config
from ..store import results
from ..store.connection import open_reader
from ..store.data_folder import DataFolder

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
_SPREAD = {
    "offgas": "offgas",
    "values": "value",
    "probabilities": "probability",
    "features": "feature",
    "diagnostics": "diagnostic",
}


def write_jsonl(config: Config, instrument: str, output: TextIO) -> None:
    """Write the published bodies, byte for byte, one a line."""
    config.instrument(instrument)
    with open_reader(DataFolder(config.data_dir).database) as db:
        output.writelines(f"{body}\n" for body in results.all_bodies(db, instrument, results.last_id(db)))


def write_csv(config: Config, instrument: str, output: TextIO) -> None:
    """Write a row a result, with a column for every class and channel that any of its models used."""
    config.instrument(instrument)
    with open_reader(DataFolder(config.data_dir).database) as db:
        last = results.last_id(db)
        columns = dict.fromkeys(_COLUMNS)
        for body in results.all_bodies(db, instrument, last):
            columns.update(_flatten(body))
        writer = csv.DictWriter(output, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(map(_flatten, results.all_bodies(db, instrument, last)))


def _flatten(body: str) -> dict[str, Any]:
    message = msgspec.json.decode(body)
    row = {column: as_cell(message.get(column)) for column in _COLUMNS}
    for key, prefix in _SPREAD.items():
        row.update({f"{prefix} {name}": value for name, value in message.get(key, {}).items()})
    return row
