"""Any file as samples, or as one run of scans."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...spectra.errors import InputError
from ...spectra.scan import Sample, Scan
from .dates import is_date, order_of, read_moment
from .formats import TABLE, FileScans, find_format
from .formats import read_scans as read_file
from .manifest import is_manifest, read_manifest
from .tables.options import TableOptions
from .tables.sheet import Sheet
from .tables.table import Table


def read_samples(path: Path, **options: Any) -> list[Sample]:
    """Return a sample for each row of a table or file of a manifest, or one for an instrument's file.

    The ``options`` are those of the commands, such as ``label_column="kind"``.
    """
    path, settled = Path(path), TableOptions(**options)
    if find_format(path) is not TABLE:
        return [Sample(path.name, FileScans(path))]
    sheet = Sheet(path, settled)
    samples = read_manifest(sheet) if is_manifest(sheet) else list(Table(sheet).samples())
    return _with_sortable_dates(samples, sheet)


def _with_sortable_dates(samples: list[Sample], sheet: Sheet) -> list[Sample]:
    """Batches are the order in time, so those that are named by dates must sort as dates do."""
    names = {sample.batch for sample in samples if sample.batch}
    if not (names and all(map(is_date, names))):
        return samples
    order = sheet.options.dates or order_of(names)
    try:
        sortable = {
            name: read_moment(name, order).isoformat(" ").removesuffix(" 00:00:00") for name in sorted(names)
        }
    except InputError as error:
        raise InputError(f"{sheet.path}, column batch: {error}") from error
    return [replace(sample, batch=sortable.get(sample.batch or "")) for sample in samples]


def read_scans(path: Path) -> Iterator[Scan]:
    """Return the scans of any readable file one by one; for a manifest, those of each file in turn."""
    path = Path(path)
    if lists_files(path):
        return (scan for sample in read_manifest(Sheet(path)) for scan in sample.scans)
    return read_file(path)


def lists_files(path: Path) -> bool:
    """Tell whether a file is a manifest."""
    return find_format(path) is TABLE and is_manifest(Sheet(path))
