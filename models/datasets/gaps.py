"""Missing cells of a table. Nothing is filled in: the samples or the channels that have them are left out."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...spectra.scan import Axis, Sample, Scan

Mask = NDArray[np.bool_]

# A judgement: any one channel may be the marker, so up to this fraction of the samples is given up first.
_MAX_SPARED_FRACTION = 0.1
# One to train on and one to test.
_MIN_SAMPLES_PER_CLASS = 2
# Keeps a message to a line or two.
_MAX_NAMED = 8


def without_gaps(samples: Sequence[Sample], min_samples: int) -> tuple[list[Sample], list[str]]:
    """Return a complete table with at least so many samples if possible, and warnings on what was left out.

    Samples that are not rows of one table are returned as they are, and so is a row with no value at all.
    """
    scans = _rows_of_one_table(samples)
    if not scans:
        return list(samples), []
    gaps = ~np.isfinite([scan.values for scan in scans])
    if not gaps.any() or gaps.all(axis=1).any():
        return list(samples), []
    channels = scans[0].axes[0].channels
    if channels is None:
        rows = ~gaps.any(axis=1)
        columns = np.ones(gaps.shape[1], dtype=np.bool_)
    else:
        rows, columns = _complete_part(gaps, samples, min_samples)
    if not (rows.any() and columns.any()):
        return list(samples), []
    warnings = []
    if not rows.all():
        names = _listed([samples[row].name for row in np.flatnonzero(~rows).tolist()])
        warnings.append(f"These samples have missing values, and were left out: {names}.")
    if channels and not columns.all():
        names = _listed([channels[column] for column in np.flatnonzero(~columns).tolist()])
        warnings.append(f"These channels have missing values, and were left out: {names}.")
        axis = Axis.of_channels(channels[column] for column in np.flatnonzero(columns).tolist())
        scans = [replace(scan, values=scan.values[columns], axes=(axis,)) for scan in scans]
    return [replace(samples[row], scans=(scans[row],)) for row in np.flatnonzero(rows).tolist()], warnings


def _rows_of_one_table(samples: Sequence[Sample]) -> list[Scan]:
    scans: list[Scan] = []
    for sample in samples:
        if not isinstance(sample.scans, list | tuple) or len(sample.scans) != 1:
            return []
        scans += sample.scans
    layouts = {(scan.values.shape, scan.axes[0].channels) for scan in scans}
    return scans if len(layouts) == 1 and scans[0].values.ndim == 1 else []


def _complete_part(gaps: Mask, samples: Sequence[Sample], min_samples: int) -> tuple[Mask, Mask]:
    """Drop the emptiest row or column in turn, until the rows that still have gaps can be spared."""
    rows = np.ones(gaps.shape[0], dtype=np.bool_)
    columns = np.ones(gaps.shape[1], dtype=np.bool_)
    max_spared = math.ceil(_MAX_SPARED_FRACTION * len(rows))
    in_row = gaps.sum(axis=1)
    in_column = gaps.sum(axis=0)
    while in_row.any():
        complete = rows & (in_row == 0)
        if np.count_nonzero(~complete) <= max_spared and _suffice(samples, complete, min_samples):
            return complete, columns
        row = in_row.argmax()
        column = in_column.argmax()
        others = rows & (np.arange(len(rows)) != row)
        is_row_emptier = in_row[row] / columns.sum() > in_column[column] / rows.sum()
        if is_row_emptier and _suffice(samples, others, min_samples):
            rows = others
            in_column -= gaps[row] & columns
            in_row[row] = 0
        else:
            columns[column] = False
            in_row -= gaps[:, column] & rows
            in_column[column] = 0
    return rows, columns


def _suffice(samples: Sequence[Sample], kept: Mask, min_samples: int) -> bool:
    counts = Counter(samples[row].label for row in np.flatnonzero(kept).tolist())
    lost_labels = {samples[row].label for row in np.flatnonzero(~kept).tolist()}
    return counts.total() >= min_samples and all(
        counts[name] >= _MIN_SAMPLES_PER_CLASS for name in lost_labels
    )


def _listed(names: Sequence[str]) -> str:
    others = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return ", ".join(names[:_MAX_NAMED]) + others
