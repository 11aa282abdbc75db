"""Ionicon's MQTT payloads: the binary FullCycleData, and parameters in JSON. No real capture could be had."""

import json
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...spectra.tof.concentration import format_transmission

CYCLE_TOPIC = "DataCollection/Act/ACQ_SRV_FullCycleData"
PARAMETER_PREFIX = "PTR-Instrument/Act/"

# A time stamp is six doubles, of which the second is the cycle's number and the third its time.
_TIMESTAMP_FIELDS = 6
# The calibration mode whose first two parameters are the slope and the offset.
_SQUARE_ROOT_MODE = 0


class Cycle(NamedTuple):
    """``time_s`` counts from 1904. On the spectrum's axis, point = ``slope`` × √(m/z) + ``offset``."""

    number: int
    time_s: float
    spectrum: NDArray[np.float32]
    slope: float
    offset: float


class _Cursor:
    """Reads big-endian fields, and never trusts a count that the frame is too short for."""

    def __init__(self, frame: bytes) -> None:
        self._frame = frame
        self._position = 0

    def array(self, kind: str, count: int) -> NDArray[Any]:
        dtype = np.dtype(f">{kind}")
        if not 0 <= count * dtype.itemsize <= len(self._frame) - self._position:
            raise ValueError(f"it ends within a field, at byte {self._position} of {len(self._frame)}")
        values = np.frombuffer(self._frame, dtype, count, self._position)
        self._position += values.nbytes
        return values

    def count(self) -> int:
        return int(self.array("i4", 1)[0])

    def vector(self, kind: str) -> NDArray[Any]:
        return self.array(kind, self.count())

    def matrix(self, kind: str) -> NDArray[Any]:
        return self.array(kind, self.count() * self.count())

    def skip_texts(self) -> None:
        for _ in range(self.count()):
            self.vector("u1")


def decode_cycle(frame: bytes) -> Cycle:
    """Decode a FullCycleData frame. The slope and the offset are 0 if it holds no usable calibration.

    Raises:
        ValueError: The frame is damaged.
    """
    cursor = _Cursor(frame)
    _, number, time_s, *_ = cursor.array("f8", _TIMESTAMP_FIELDS).tolist()
    spectrum = cursor.vector("f4").astype(np.float32)
    _skip_to_calibration(cursor)
    slope, offset = _read_calibration(cursor)
    if not (np.isfinite(number) and np.isfinite(time_s)):
        raise ValueError("its cycle or its time is not a number")
    return Cycle(int(number), time_s, spectrum, slope, offset)


def _skip_to_calibration(cursor: _Cursor) -> None:
    """Skip the summed spectrum, the vendor's own traces, and the telemetry."""
    cursor.vector("f4")
    cursor.matrix("f4")
    cursor.array("f8", _TIMESTAMP_FIELDS)
    cursor.matrix("f4")
    for _ in range(4):
        cursor.vector("f4")
    cursor.skip_texts()
    cursor.vector("f4")
    for _ in range(cursor.count()):
        cursor.vector("u1")
        cursor.skip_texts()
        cursor.skip_texts()
        cursor.vector("f4")
        cursor.vector("i1")
        cursor.array("u1", 16 * cursor.count())


def _read_calibration(cursor: _Cursor) -> tuple[float, float]:
    """Return the slope and the offset."""
    mz = cursor.vector("f8")
    points = cursor.vector("f8")
    parameters = cursor.vector("f8")
    cursor.matrix("f8")
    mode = int(cursor.array("i2", 1)[0])
    if mode == _SQUARE_ROOT_MODE and len(parameters) >= 2:
        return float(parameters[0]), float(parameters[1])
    # What other modes mean is not public, but the calibrants give an axis that is good enough to start from.
    if len(mz) == len(points) and len(set(mz)) > 1 and (mz > 0).all() and np.isfinite([mz, points]).all():
        slope, offset = np.polyfit(np.sqrt(mz), points, 1).tolist()
        return slope, offset
    return 0.0, 0.0


def encode_cycle(cycle: Cycle) -> bytes:
    """Write a frame that holds a spectrum and its calibration, with all else empty."""
    times = struct.pack(">6d", cycle.number, cycle.number, cycle.time_s, 0, 0, 0)
    spectrum = struct.pack(">i", len(cycle.spectrum)) + cycle.spectrum.astype(">f4").tobytes()
    calibration = struct.pack(">i2d2ih", 2, cycle.slope, cycle.offset, 0, 0, _SQUARE_ROOT_MODE)
    # An empty vector is one count of zero, and an empty matrix two.
    zero_count = struct.pack(">i", 0)
    return times + spectrum + 3 * zero_count + times + 11 * zero_count + calibration


def decode_parameter(payload: bytes) -> Any:
    """Return a parameter's value, or ``None`` if it is cleared or unreadable."""
    try:
        return json.loads(payload.decode("latin-1"))["DataElement"]["Value"]
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


def transmission_of(tables: Any, index: Any) -> str:
    """Return the active transmission table of PTR_CalcConzInfo as text, which is empty if it is unreadable."""
    try:
        table = tables["TransSets"]["Transsets"][int(float(index or 0))]
        return format_transmission(
            np.array(table["Mass"], dtype=float), np.array(table["Value"], dtype=float)
        )
    except (ValueError, LookupError, TypeError, OverflowError):
        return ""
