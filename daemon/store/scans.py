"""Raw scans, stored exactly as the driver gave them."""

import hashlib
import zlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import msgspec
import numpy as np
from sqlite_utils import Database

from ...spectra.errors import InvalidScanError
from ...spectra.ms.centroids import is_centroided
from ...spectra.scan import Axis, Scan
from ..times import from_ms, now_ms
from .bulk import insert_rows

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
    encoding, data = scan.values.dtype.str, scan.values.tobytes()
    if len(data) > _COMPRESS_ABOVE_BYTES:
        # The like bytes of all values go together, which is what makes numbers compress.
        planes = np.frombuffer(data, np.uint8).reshape(-1, scan.values.itemsize).T
        encoding, data = f"{encoding} shuffle-zlib", zlib.compress(planes.tobytes(), 1)
    conditions = _ENCODER.encode(scan.conditions).decode()
    when = (time_ms, time_ms if first_ms is None else first_ms, spectra, scan.stream)
    what = (
        scan.technique,
        scan.unit,
        " ".join([axis.id for axis in axes]),
        is_centroided(scan),
        conditions,
        scan.fault,
        encoding,
        data,
    )
    return PackedScan(when + what, axes, spectra, len(data) + is_centroided(scan) * len(axes[0].positions))


def add(db: Database, scans: Sequence[tuple[str, PackedScan]], stored_ms: int | None = None) -> range:
    """Store scans, each with its instrument's name, and give their ids. Each distinct axis is stored once."""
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
    """Retention has deleted a scan since it was listed."""


class StoredScans:
    """Scans by id, read from the database each time that they are iterated."""

    def __init__(self, db: Database, ids: list[int]) -> None:
        self._db = db
        self._ids = ids

    def __iter__(self) -> Iterator[Scan]:
        for scan_id in self._ids:
            rows = list(self._db.query("SELECT * FROM scans WHERE id = ?", (scan_id,)))
            if not rows:
                raise PrunedScanError(f"scan {scan_id} was pruned")
            (row,) = rows
            axes = tuple(_load_axis(self._db, axis_id) for axis_id in row["axes"].split())
            dtype, _, compression = row["encoding"].partition(" ")
            data = row["data"]
            if compression:
                data = (
                    np.frombuffer(zlib.decompress(data), np.uint8)
                    .reshape(np.dtype(dtype).itemsize, -1)
                    .T.tobytes()
                )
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


def _axis_row(axis: Axis) -> _AxisRow:
    if (row := _AXIS_ROWS.get(axis)) is None:
        description = msgspec.json.encode({"name": axis.name, "unit": axis.unit, "channels": axis.channels})
        positions = axis.values.astype("<f8").tobytes()
        row = _AxisRow(
            hashlib.sha256(description + positions).hexdigest()[:16], description.decode(), positions
        )
        _AXIS_ROWS[axis] = row
    return row


@lru_cache(maxsize=8)
def _load_axis(db: Database, axis_id: str) -> Axis:
    rows = list(db.query("SELECT * FROM axes WHERE id = ?", (axis_id,)))
    if not rows:
        raise PrunedScanError(f"the axis {axis_id} is no longer stored")
    (row,) = rows
    about = msgspec.json.decode(row["description"])
    channels = None if about["channels"] is None else tuple(about["channels"])
    return Axis(about["name"], about["unit"], np.frombuffer(row["positions"], "<f8"), channels)
