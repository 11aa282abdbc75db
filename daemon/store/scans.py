"""Raw scans, stored exactly as the driver gave them."""

import hashlib
import zlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import msgspec
import numpy as np
from numpy.typing import NDArray
from sqlite_utils import Database

from ...spectra.errors import InvalidScanError
from ...spectra.ms.centroids import is_centroided
from ...spectra.scan import Axis, Scan
from ..times import from_ms, now_ms
from .bulk import insert_rows

# A judgement: smaller scans, such as a quadrupole's, are stored as they are. Level 1 is zlib's fastest.
_ZLIB_LEVEL = 1
_COMPRESS_ABOVE_BYTES = 16_384
_INTO = (
    "scans (instrument, stored_ms, time_ms, first_ms, spectra, stream, technique, unit, axes, own_axis,"
    " conditions, fault, encoding, data)"
)
_IN_PERIOD = "instrument = ?1 AND time_ms BETWEEN ?2 AND ?3 AND first_ms >= ?2"


class _AxisRow(NamedTuple):
    id: str
    description: str
    positions: bytes


_ENCODER = msgspec.json.Encoder(enc_hook=float)
_AXIS_ROWS = WeakKeyDictionary[Axis, _AxisRow]()


class PackedScan(NamedTuple):
    """A scan made ready for the writer, by its own instrument's thread."""

    row: tuple[object, ...]
    axes: tuple[_AxisRow, ...]
    spectra: int
    size_bytes: int


def pack(scan: Scan, time_ms: int, first_ms: int | None = None, spectra: int = 1) -> PackedScan:
    """Encode a scan. For a mean of several ``spectra``, ``first_ms`` is the time of the earliest."""
    axes = tuple(map(_axis_row, scan.axes))
    encoding, data = _encode_values(scan)
    has_own_axis = is_centroided(scan)
    row = (
        time_ms,
        time_ms if first_ms is None else first_ms,
        spectra,
        scan.stream,
        scan.technique,
        scan.unit,
        " ".join([axis.id for axis in axes]),
        has_own_axis,
        _ENCODER.encode(scan.conditions).decode(),
        scan.fault,
        encoding,
        data,
    )
    axis_bytes = len(axes[0].positions) if has_own_axis else 0
    return PackedScan(row, axes, spectra, len(data) + axis_bytes)


def _encode_values(scan: Scan) -> tuple[str, bytes]:
    dtype = scan.values.dtype.str
    data = scan.values.tobytes()
    if len(data) <= _COMPRESS_ABOVE_BYTES:
        return dtype, data
    # As in HDF5's shuffle filter, the like bytes of all values go together, which makes numbers compress.
    planes = np.frombuffer(data, np.uint8).reshape(-1, scan.values.itemsize).T
    return f"{dtype} shuffle-zlib", zlib.compress(planes.tobytes(), _ZLIB_LEVEL)


def decode_values(encoding: str, data: bytes) -> NDArray[Any]:
    dtype, _, compression = encoding.partition(" ")
    if compression:
        planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(np.dtype(dtype).itemsize, -1)
        data = planes.T.tobytes()
    return np.frombuffer(data, dtype)


def add(db: Database, scans: Sequence[tuple[str, PackedScan]], stored_ms: int | None = None) -> range:
    """Store scans, each with its instrument's name, and return their ids. Each distinct axis is stored once."""
    for axis in {axis.id: axis for _, scan in scans for axis in scan.axes}.values():
        db.conn.execute("INSERT OR IGNORE INTO axes VALUES (?, ?, ?)", axis)
    now = now_ms() if stored_ms is None else stored_ms
    last = insert_rows(db, _INTO, [(instrument, now, *scan.row) for instrument, scan in scans])
    return range(last - len(scans) + 1, last + 1)


class Listed(NamedTuple):
    id: int
    time_ms: int


def valid(db: Database, instrument: str, stream: str | None, from_ms: int, to_ms: int) -> list[Listed]:
    """List a stream's usable scans that lie wholly in a period, in the order of their arrival.

    A scan is not usable if it has a fault, or if its axis was lost to damage.
    """
    query = f"""SELECT id, time_ms, axes FROM scans
                WHERE {_IN_PERIOD} AND stream IS ?4 AND fault IS NULL ORDER BY id"""
    rows = db.execute(query, (instrument, from_ms, to_ms, stream)).fetchall()
    lost = {axes for axes in {row[2] for row in rows} if not _are_stored(db, axes.split())}
    return [Listed(scan_id, time_ms) for scan_id, time_ms, axes in rows if axes not in lost]


def first_valid_ms(db: Database, instrument: str, stream: str | None, from_ms: int, to_ms: int) -> int | None:
    """Return the time of a stream's first scan that has no fault and lies wholly in a period."""
    query = f"""SELECT time_ms FROM scans
                WHERE {_IN_PERIOD} AND stream IS ?4 AND fault IS NULL ORDER BY time_ms LIMIT 1"""
    rows = db.execute(query, (instrument, from_ms, to_ms, stream)).fetchall()
    return int(rows[0][0]) if rows else None


def _are_stored(db: Database, axis_ids: Sequence[str]) -> bool:
    return all(db.execute("SELECT 1 FROM axes WHERE id = ?", (axis_id,)).fetchall() for axis_id in axis_ids)


class Recorded(NamedTuple):
    id: int
    time_ms: int
    stream: str | None
    technique: str


def all_valid(db: Database, instrument: str) -> list[Recorded]:
    query = (
        "SELECT id, time_ms, stream, technique FROM scans WHERE instrument = ? AND fault IS NULL ORDER BY id"
    )
    return list(map(Recorded._make, db.execute(query, (instrument,)).fetchall()))


def count(db: Database, instrument: str, stream: str | None, from_ms: int, to_ms: int) -> int:
    """Count a stream's spectra that are kept of a period."""
    query = f"SELECT total(spectra) FROM scans WHERE {_IN_PERIOD} AND stream IS ?4"
    return int(db.execute(query, (instrument, from_ms, to_ms, stream)).fetchone()[0])


def most_averaged(db: Database, instrument: str, from_ms: int, to_ms: int) -> int:
    """Return the largest number of spectra in one stored scan of a period."""
    query = f"SELECT max(spectra) FROM scans WHERE {_IN_PERIOD}"
    return db.execute(query, (instrument, from_ms, to_ms)).fetchone()[0] or 1


def period(db: Database, instrument: str) -> tuple[int, int] | None:
    """Return the times of an instrument's earliest and latest scans."""
    first, last = (
        db.execute(f"SELECT {end}(time_ms) FROM scans WHERE instrument = ?", (instrument,)).fetchone()[0]
        for end in ("min", "max")
    )
    return None if first is None else (first, last)


class PrunedScanError(InvalidScanError):
    """Retention has deleted a scan since it was listed, or its axis was lost to damage."""


class StoredScans:
    """Scans by id, read from the database each time that they are iterated."""

    def __init__(self, db: Database, ids: list[int]) -> None:
        self._db = db
        self._ids = ids

    def __iter__(self) -> Iterator[Scan]:
        for scan_id in self._ids:
            yield load_scan(self._db, scan_id)


def load_scan(db: Database, scan_id: int) -> Scan:
    rows = list(db.query("SELECT * FROM scans WHERE id = ?", (scan_id,)))
    if not rows:
        raise PrunedScanError(f"scan {scan_id} was pruned")
    (row,) = rows
    axes = tuple(load_axis(db, axis_id) for axis_id in row["axes"].split())
    values = decode_values(row["encoding"], row["data"])
    conditions = msgspec.json.decode(row["conditions"])
    return Scan(
        values.reshape([len(axis) for axis in axes]),
        axes,
        row["technique"],
        unit=row["unit"],
        time=from_ms(row["time_ms"]),
        instrument=row["instrument"],
        stream=row["stream"],
        conditions={key: value for key, value in conditions.items() if value is not None},
        fault=row["fault"],
    )


def _axis_row(axis: Axis) -> _AxisRow:
    row = _AXIS_ROWS.get(axis)
    if row is None:
        description = msgspec.json.encode({"name": axis.name, "unit": axis.unit, "channels": axis.channels})
        positions = axis.values.astype("<f8").tobytes()
        axis_id = hashlib.sha256(description + positions).hexdigest()[:16]
        row = _AxisRow(axis_id, description.decode(), positions)
        _AXIS_ROWS[axis] = row
    return row


@lru_cache(maxsize=8)
def load_axis(db: Database, axis_id: str) -> Axis:
    rows = list(db.query("SELECT * FROM axes WHERE id = ?", (axis_id,)))
    if not rows:
        raise PrunedScanError(f"the axis {axis_id} is no longer stored")
    (row,) = rows
    description = msgspec.json.decode(row["description"])
    channels = None if description["channels"] is None else tuple(description["channels"])
    return Axis(description["name"], description["unit"], np.frombuffer(row["positions"], "<f8"), channels)
