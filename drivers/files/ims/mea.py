"""G.A.S. ``.mea``: a text header, a zero byte, and then each spectrum as 16-bit counts."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....spectra.errors import InputError
from ....spectra.scan import Scan
from ..matrix import MAX_POINTS, gc_ims_scan
from ..text import opened

_BYTES_PER_POINT = 2
_BLOCK_BYTES = 2**22
# Both are judgements, far beyond any real header.
_MAX_HEADER_BYTES = 2**20
_MAX_HEADER_VALUE = 1e9
# A matrix is called transposed if it is this much smoother when read the other way. Both are judgements.
_TRANSPOSED_ROUGHNESS_RATIO = 3
_SPECTRA_COMPARED = 20
_QUANTITY = re.compile(r'"?\s*(-?\d+\.?\d*)\s*"?\s*(?:\[(.*)\])?')
_TO_KHZ_MS_OR_MM = {"khz": 1.0, "hz": 1e-3, "ms": 1.0, "s": 1e3, "µm": 1e-3, "um": 1e-3}
# The file does not name its heated zones. With the first as the drift tube, the RIP's K0 comes out right.
_CONDITIONS = {
    "tube_length_mm": ("nom drift tube length",),
    "drift_voltage_v": ("nom drift potential difference", "sensor drift voltage"),
    "pressure_kpa": ("epc ambient pressure",),
    "temperature_c": ("start temp 1", "start temp1"),
}


def read_scans(path: Path) -> Iterator[Scan]:
    """Yield the file's one run."""
    with opened(path) as file:
        text, zero, start = file.read(_MAX_HEADER_BYTES).partition(b"\0")
        if not zero:
            raise InputError(
                f"{path}: the header never ends. The file is cut short, or is no .mea: copy it again."
            )
        pairs = (line.partition("=") for line in text.decode("cp1252", "replace").splitlines())
        header = {key.strip().lower(): value.strip() for key, _, value in pairs}
        spectra = int(_required(path, header, "Chunks count"))
        points = int(_required(path, header, "Chunk sample count"))
        if spectra * points > MAX_POINTS:
            raise InputError(
                f"{path}: the header declares {spectra} × {points} points, far beyond any real run."
            )
        # Read in steps, so that memory follows the file and not what its header claims.
        data = bytearray(start)
        while len(data) <= _BYTES_PER_POINT * spectra * points and (chunk := file.read(_BLOCK_BYTES)):
            data += chunk
    counts = _counts(path, data, spectra, points)

    # Each spectrum takes one sweep more than it averages.
    averages = _quantity(header.get("chunk averages", "")) or 0
    spectrum_s = (averages + 1) * _required(path, header, "Chunk trigger repetition") / 1000
    drift_ms = np.arange(points) / _required(path, header, "Chunk sample rate")
    retention_s = np.arange(spectra, dtype=np.float64) * spectrum_s
    yield gc_ims_scan(counts, retention_s, drift_ms, "counts", _conditions(header))


def _counts(path: Path, data: bytearray, spectra: int, points: int) -> NDArray[Any]:
    spectrum_bytes = _BYTES_PER_POINT * points
    if len(data) != spectra * spectrum_bytes:
        held = f"only {len(data) // spectrum_bytes}" if len(data) < spectra * spectrum_bytes else "more"
        raise InputError(
            f"{path}: the header declares {spectra} spectra of {points} points, but the file holds {held}. "
            "It is cut short, or its header is wrong: copy it again."
        )
    flat = np.frombuffer(data, "<i2")
    counts = flat.reshape(spectra, points)
    if counts[0].any() and not counts[-1].any() and np.count_nonzero(counts[0]) > points // 2:
        raise InputError(f"{path}: the file ends in zeros, as an unfinished copy does. Copy it again.")
    if _roughness(flat, spectra) < _roughness(flat, points) / _TRANSPOSED_ROUGHNESS_RATIO:
        raise InputError(
            f"{path}: the data repeat every {spectra} points, not every {points}, so the matrix is transposed. "
            "Swap Chunks count and Chunk sample count in the header, or export it again."
        )
    return counts


def _roughness(flat: NDArray[Any], period: int) -> float:
    """Successive spectra are much alike, so the true length of one gives the least difference."""
    start = flat[: _SPECTRA_COMPARED * period].astype(np.float64)
    return float(np.mean((start[period:] - start[:-period]) ** 2)) if len(start) > period else np.inf


def _quantity(text: str) -> float | None:
    found = _QUANTITY.fullmatch(text)
    return float(found[1]) * _TO_KHZ_MS_OR_MM.get((found[2] or "").lower(), 1.0) if found else None


def _required(path: Path, header: Mapping[str, str], key: str) -> float:
    value = _quantity(header.get(key.lower(), ""))
    if value is None or not 0 < value < _MAX_HEADER_VALUE or (key.endswith("count") and value < 1):
        raise InputError(f"{path}: the header has no usable {key!r}. It is damaged, or is no .mea file.")
    return value


def _conditions(header: Mapping[str, str]) -> dict[str, float | str]:
    conditions: dict[str, float | str] = {}
    for name, keys in _CONDITIONS.items():
        for key in keys:
            value = _quantity(header.get(key, ""))
            if value is not None:
                conditions[name] = value
    for mark, polarity in (("/pos", "positive"), ("/neg", "negative")):
        if mark in header.get("class", ""):
            conditions["polarity"] = polarity
    return conditions | {
        key: header[key].strip('"') for key in ("sample", "timestamp", "status") if key in header
    }
