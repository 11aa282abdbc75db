"""A bare GC-IMS matrix: drift times along the first row and retention times down the first column, or the reverse."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ....spectra.errors import InputError
from ....spectra.scan import Scan
from ..matrix import gc_ims_scan, is_number, parse_numbers, stack_rows
from ..tables.sheet import ROLES
from ..text import read_lines, sniff_delimiter

# These are judgements. A matrix is wide, and has few lines of title above it.
_MIN_COLUMNS = 16
_MAX_TITLE_LINES = 5
# The header and two rows give a step along each axis.
_LINES_SNIFFED = 3
# Drift times are sampled far more finely than retention times, masses or row parse_numbers.
_MAX_DRIFT_STEP_MS = 0.06
_MAX_DRIFT_MS = 100.0


def is_matrix(path: Path) -> bool:
    """Tell it from a table, which it resembles, by its finely spaced drift axis."""
    top = [text for _, text in islice(_lines(path), _LINES_SNIFFED)]
    if len(top) < _LINES_SNIFFED:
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
    return any(0 < _mean_step(axis) < _MAX_DRIFT_STEP_MS and axis[-1] < _MAX_DRIFT_MS for axis in axes)


def read_scans(path: Path) -> Iterator[Scan]:
    """Yield the file's one run. The more finely spaced axis is the drift time."""
    delimiter = sniff_delimiter([text for _, text in islice(_lines(path), _LINES_SNIFFED)])
    lines = _lines(path)
    line, first = next(lines)
    across = parse_numbers(path, line, first.split(delimiter, 1)[1], delimiter)
    matrix = stack_rows(
        path, [parse_numbers(path, line, text, delimiter, len(across) + 1) for line, text in lines]
    )
    down = matrix[:, 0].copy()
    values = matrix[:, 1:]
    if not ((np.diff(down) > 0).all() and (np.diff(across) > 0).all()):
        raise InputError(f"{path}: the times in the first row or column do not rise. Export it again.")
    if _mean_step(down.tolist()) < _mean_step(across.tolist()):
        yield gc_ims_scan(np.ascontiguousarray(values.T), across, down, "", {})
    else:
        yield gc_ims_scan(np.ascontiguousarray(values), down, across, "", {})


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Return the lines from the header on, without empty ones."""
    started = False
    for line, text in enumerate(read_lines(path, "latin-1"), 1):
        filled = text.strip(',;\t "\n')
        started = started or line > _MAX_TITLE_LINES or sum(map(filled.count, ",;\t")) >= _MIN_COLUMNS - 1
        if started and filled:
            yield line, text


def _mean_step(axis: list[float]) -> float:
    return (axis[-1] - axis[0]) / (len(axis) - 1)
