"""What the readers of GC-IMS runs share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...spectra.errors import InputError
from ...spectra.scan import Axis, Floats, Scan

MAX_POINTS = 2**28
"""Over three times the largest run that is known of."""


def gc_ims_scan(
    values: NDArray[Any],
    retention_s: Floats,
    drift_ms: Floats,
    unit: str,
    conditions: Mapping[str, float | str],
) -> Scan:
    """Return a run as one scan, with a row of ``values`` for each retention time."""
    axes = (Axis("retention", "s", retention_s), Axis("drift", "ms", drift_ms))
    return Scan(values, axes, "gc-ims", unit, conditions=conditions)


def parse_numbers(path: Path, line: int, text: str, delimiter: str, count: int | None = None) -> Floats:
    """Read a line of a matrix. With a delimiter other than the comma, commas are decimal marks."""
    text = text.replace('"', "").rstrip(delimiter + " \n")
    if delimiter != ",":
        text = text.replace(",", ".")
    try:
        values: Floats = np.loadtxt([text or "?"], delimiter=delimiter, comments=None, ndmin=1)
    except ValueError:
        cells = text.split(delimiter)
        column = next((at for at, cell in enumerate(cells) if not is_number(cell)), 0)
        raise InputError(
            f"{path}, line {line}: {cells[column].strip()[:20]!r} is not a number. Export it again."
        ) from None
    if not np.isfinite(values).all():
        raise InputError(f"{path}, line {line}: a value is missing. Export it again.")
    if count is not None and len(values) != count:
        raise InputError(
            f"{path}, line {line}: {len(values)} numbers, where the header calls for {count}. "
            "The file is cut short or damaged: copy it again."
        )
    return values


def is_number(cell: str) -> bool:
    try:
        float(cell.strip(' "\n').replace(",", "."))
    except ValueError:
        return False
    return True


def stack_rows(path: Path, rows: Sequence[Floats]) -> Floats:
    if len(rows) < 2:
        raise InputError(f"{path}: the header is followed by no data. The file is cut short: copy it again.")
    return np.array(rows)
