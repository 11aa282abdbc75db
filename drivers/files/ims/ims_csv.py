"""The CSV of B&S MCC-IMS instruments and of G.A.S.'s LAV: a header of ``#`` lines, then a line a drift point."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ....spectra.errors import InputError
from ....spectra.scan import Floats, Scan
from ..matrix import is_number, numbers, run_scan, stacked
from ..text import read_lines

# Keys are compared by their letters and digits alone, because some copies rewrite them in snake_case.
_CONDITIONS = {
    "rip_ms": ("tdripcorrms", "tdripcorrectionmilliseconds"),
    "rip_k0": ("k0ripcm2vs", "k0rip"),
}


def read_scans(path: Path) -> Iterator[Scan]:
    header: dict[str, str] = {}
    delimiter, rows = ",", list[Floats]()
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
            retention_s = numbers(path, line, times, delimiter)
        elif rows or is_number(text.split(delimiter, 1)[0]):
            rows.append(numbers(path, line, text, delimiter, len(retention_s) + 2))
    matrix = stacked(path, rows)
    assert retention_s is not None
    _check_length(path, header, len(matrix))
    yield run_scan(
        np.ascontiguousarray(matrix[:, 2:].T), retention_s, matrix[:, 1].copy(), "counts", _conditions(header)
    )


def _check_length(path: Path, header: Mapping[str, str], points: int) -> None:
    # LAV exports a window under the whole run's header. VOCan writes one point fewer than it declares.
    declared = _number(header, "numberofdatapointsperspectra")
    if (
        declared
        and points < declared - 1
        and not header.get("version", "").upper().startswith(("LAV", "VOCAL"))
    ):
        raise InputError(
            f"{path}: the header declares {declared:g} drift points, but the file holds {points}. "
            "It is cut short: copy it again."
        )


def _number(header: Mapping[str, str], key: str) -> float | None:
    value = float(header[key].replace(",", ".")) if is_number(header.get(key, "")) else 0.0
    # -9999 means unset.
    return value if 0 < value < np.inf else None


def _conditions(header: Mapping[str, str]) -> dict[str, float | str]:
    conditions: dict[str, float | str] = {
        name: value for name, keys in _CONDITIONS.items() for key in keys if (value := _number(header, key))
    }
    if (polarity := header.get("polarity", "").lower()) in ("positive", "negative"):
        conditions["polarity"] = polarity
    return conditions
