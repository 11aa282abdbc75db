"""The CSV of B&S MCC-IMS instruments and of G.A.S.'s LAV: a header of ``#`` lines, then a line a drift point."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ....spectra.errors import InputError
from ....spectra.scan import Floats, Scan
from ..matrix import gc_ims_scan, is_number, parse_numbers, stack_rows
from ..text import read_lines

# Keys are compared by their letters and digits alone, because some copies rewrite them in snake_case.
_CONDITIONS = {
    "rip_ms": ("tdripcorrms", "tdripcorrectionmilliseconds"),
    "rip_k0": ("k0ripcm2vs", "k0rip"),
}


def read_scans(path: Path) -> Iterator[Scan]:
    """Yield the file's one run."""
    header: dict[str, str] = {}
    delimiter = ","
    rows: list[Floats] = []
    retention_s: Floats | None = None
    for line, text in enumerate(read_lines(path), 1):
        text = text.replace('"', "")
        if text.startswith("#"):
            _, key, value, *_ = [*text.split(text[1:2] or ","), "", ""]
            header[re.sub(r"[^a-z0-9]", "", key.lower())] = value.strip()
        elif not text.strip(",;\t \n"):
            continue
        elif retention_s is None:
            delimiter = next((mark for mark in "\t;" if mark in text), ",")
            _, mark, times = [*text.split(delimiter, 2), "", ""][:3]
            if mark.strip().lower() != "tr":
                raise InputError(
                    f"{path}, line {line}: the retention times (tR) should be here. Export it again."
                )
            retention_s = parse_numbers(path, line, times, delimiter)
        elif rows or is_number(text.split(delimiter, 1)[0]):
            rows.append(parse_numbers(path, line, text, delimiter, len(retention_s) + 2))
    matrix = stack_rows(path, rows)
    assert retention_s is not None
    _check_length(path, header, len(matrix))
    # Each row is an inverse mobility, a drift time, and then a value for each retention time.
    drift_ms = matrix[:, 1].copy()
    values = np.ascontiguousarray(matrix[:, 2:].T)
    yield gc_ims_scan(values, retention_s, drift_ms, "counts", _conditions(header))


def _check_length(path: Path, header: Mapping[str, str], points: int) -> None:
    # LAV exports a window under the whole run's header. VOCan writes one point fewer than it declares.
    declared = _positive_number(header, "numberofdatapointsperspectra")
    may_be_window = header.get("version", "").upper().startswith(("LAV", "VOCAL"))
    if declared and points < declared - 1 and not may_be_window:
        raise InputError(
            f"{path}: the header declares {declared:g} drift points, but the file holds {points}. "
            "It is cut short: copy it again."
        )


def _positive_number(header: Mapping[str, str], key: str) -> float | None:
    value = float(header[key].replace(",", ".")) if is_number(header.get(key, "")) else 0.0
    # -9999 means unset.
    return value if 0 < value < np.inf else None


def _conditions(header: Mapping[str, str]) -> dict[str, float | str]:
    conditions: dict[str, float | str] = {}
    for name, keys in _CONDITIONS.items():
        for key in keys:
            value = _positive_number(header, key)
            if value:
                conditions[name] = value
    polarity = header.get("polarity", "").lower()
    if polarity in ("positive", "negative"):
        conditions["polarity"] = polarity
    return conditions
