"""Raw scans, stored exactly as the driver gave them."""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np
from sqlite_utils import Database

from ...spectra.scan import Axis, Scan
from ..times import from_ms

_COMPRESS_ABOVE_BYTES = 16_384


class _AxisRow(NamedTuple):
    id: str
    description: str
    positions: bytes


@dataclass(frozen=True)
class PackedScan:
    """A scan made ready for the writer, by its own instrument's thread."""

    row: tuple[object, ...]
    axes: tuple[_AxisRow, ...]
    size_bytes: int


def pack(scan: Scan, time_ms: int) -> PackedScan:
    axes = tuple(_axis_row(axis) for axis in scan.axes)
    encoding, data = scan.values.dtype.str, scan.values.tobytes()
    if len(data) > _COMPRESS_ABOVE_BYTES:
        encoding, data = f"{encoding} zlib", zlib.compress(data, 1)
    conditions = msgspec.json.encode(scan.conditions, enc_hook=float).decode()
    names = " ".join(axis.id for axis in axes)
    row = (
        scan.instrument,
        time_ms,
        scan.stream,
        scan.technique,
        scan.unit,
        names,
        conditions,
        scan.fault,
        encoding,
        data,
    )
    return PackedScan(row, axes, len(data))


def add_axes(db: Database, scans: Iterable[PackedScan]) -> None:
    """Store the axes of these scans, each distinct one once."""
    axes = {axis.id: axis for scan in scans for axis in scan.axes}
    db.conn.executemany("INSERT OR IGNORE INTO axes VALUES (?, ?, ?)", axes.values())


def add(db: Database, scan: PackedScan) -> int | None:
    """Store a scan whose axes ``add_axes`` stored, and give its id."""
    return db.conn.execute(
        "INSERT INTO scans (instrument, time_ms, stream, technique, unit, axes, conditions, fault, encoding, data)"
        " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        scan.row,
    ).lastrowid


def sound_ids(db: Database, instrument: str, from_ms: int, to_ms: int) -> list[int]:
    """List the scans without a fault in a period, both ends included, in the order of their arrival."""
    query = (
        "SELECT id FROM scans WHERE instrument = ? AND time_ms BETWEEN ? AND ? AND fault IS NULL ORDER BY id"
    )
    return [scan_id for (scan_id,) in db.execute(query, (instrument, from_ms, to_ms)).fetchall()]


def count(db: Database, instrument: str, from_ms: int, to_ms: int) -> int:
    query = "SELECT count(*) FROM scans WHERE instrument = ? AND time_ms BETWEEN ? AND ?"
    return int(db.execute(query, (instrument, from_ms, to_ms)).fetchone()[0])


def period(db: Database, instrument: str) -> tuple[int, int] | None:
    """Give the times of an instrument's earliest and latest scans."""
    first, last = (
        db.execute(f"SELECT {end}(time_ms) FROM scans WHERE instrument = ?", (instrument,)).fetchone()[0]
        for end in ("min", "max")
    )
    return None if first is None else (first, last)


class StoredScans:
    """Scans by id, read from the database each time that they are iterated."""

    def __init__(self, db: Database, ids: list[int]) -> None:
        self._db = db
        self._ids = ids

    def __iter__(self) -> Iterator[Scan]:
        for scan_id in self._ids:
            (row,) = self._db.query("SELECT * FROM scans WHERE id = ?", (scan_id,))
            axes = tuple(_load_axis(self._db, axis_id) for axis_id in row["axes"].split())
            dtype, _, compression = row["encoding"].partition(" ")
            data = zlib.decompress(row["data"]) if compression else row["data"]
            yield Scan(
                np.frombuffer(data, dtype).reshape([len(axis) for axis in axes]),
                axes,
                row["technique"],
                unit=row["unit"],
                time=from_ms(row["time_ms"]),
                instrument=row["instrument"],
                stream=row["stream"],
                conditions={k: v for k, v in msgspec.json.decode(row["conditions"]).items() if v is not None},
                fault=row["fault"],
            )


@lru_cache(maxsize=64)
def _axis_row(axis: Axis) -> _AxisRow:
    description = msgspec.json.encode({"name": axis.name, "unit": axis.unit, "channels": axis.channels})
    positions = axis.values.astype("<f8").tobytes()
    return _AxisRow(hashlib.sha256(description + positions).hexdigest()[:16], description.decode(), positions)


@lru_cache(maxsize=64)
def _load_axis(db: Database, axis_id: str) -> Axis:
    row = db.table("axes").get(axis_id)
    about = msgspec.json.decode(row["description"])
    channels = None if about["channels"] is None else tuple(about["channels"])
    return Axis(about["name"], about["unit"], np.frombuffer(row["positions"], "<f8"), channels)
