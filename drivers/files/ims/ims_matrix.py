"""A bare GC-IMS matrix: drift times along the first row and retention times down the first column, or the reverse."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ....spectra.errors import InputError
from ....spectra.scan import Scan
from ..matrix import is_number, numbers, run_scan, stacked
from ..tables.sheet import ROLES
from ..text import read_lines, sniff_delimiter

_MIN_COLUMNS = 16
# Drift times are sampled far more finely than retention times, masses or row numbers.
_COARSEST_DRIFT_MS = 0.06
_LONGEST_DRIFT_MS = 100.0


def is_matrix(path: Path) -> bool:
    """Tell it from a table, which it resembles, by its finely spaced drift axis."""
    top = [text for _, text in islice(_lines(path), 3)]
    if len(top) < 3:
        return False
    delimiter = sniff_delimiter(top)
    corner, *across = top[0].rstrip(delimiter + " \n").split(delimiter)
    down = [text.split(delimiter, 1)[0] for text in top[1:]]
    if (
        len(across) < _MIN_COLUMNS
        or corner.strip(' "').casefold() in ROLES
        or not all(map(is_number, across + down))
    ):
        return False
    axes = [[float(cell.strip(' "\n').replace(",", ".")) for cell in cells] for cells in (across, down)]
    return any(0 < _step(axis) < _COARSEST_DRIFT_MS and axis[-1] < _LONGEST_DRIFT_MS for axis in axes)


def read_scans(path: Path) -> Iterator[Scan]:
    delimiter = sniff_delimiter([text for _, text in islice(_lines(path), 3)])
    lines = _lines(path)
    line, first = next(lines)
    across = numbers(path, line, first.split(delimiter, 1)[1], delimiter)
    matrix = stacked(path, [numbers(path, line, text, delimiter, len(across) + 1) for line, text in lines])
    down, values = matrix[:, 0].copy(), matrix[:, 1:]
    if not ((np.diff(down) > 0).all() and (np.diff(across) > 0).all()):
        raise InputError(f"{path}: the times in the first row or column do not rise. Export it again.")
    if _step(down.tolist()) < _step(across.tolist()):
        down, across, values = across, down, values.T
    yield run_scan(np.ascontiguousarray(values), down, across, "", {})


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Return the lines from the header on, without empty ones."""
    started = False
    for line, text in enumerate(read_lines(path, "latin-1"), 1):
        filled = text.strip(',;\t "\n')
        started = started or line > 5 or sum(map(filled.count, ",;\t")) >= _MIN_COLUMNS - 1
        if started and filled:
            yield line, text


def _step(axis: list[float]) -> float:
    return (axis[-1] - axis[0]) / (len(axis) - 1)
