"""Any file as samples, or as one run of scans."""

from collections.abc import Iterator
from pathlib import Path

from ...spectra.scan import Sample, Scan
from .formats import TABLE, FileScans, find_format
from .formats import read_scans as read_file
from .manifest import is_manifest, read_manifest
from .sheet import Sheet
from .table import Table


def read_samples(
    path: Path, *, label_column: str | None = None, group_column: str | None = None
) -> list[Sample]:
    """Give a sample for each row of a table or file of a manifest, or one for an instrument's file."""
    path = Path(path)
    if find_format(path) is not TABLE:
        return [Sample(path.name, FileScans(path))]
    sheet = Sheet(path, label_column, group_column)
    return read_manifest(sheet) if is_manifest(sheet) else Table(sheet).samples()


def read_scans(path: Path) -> Iterator[Scan]:
    """Give the scans of any readable file one by one; for a manifest, those of each file in turn."""
    path = Path(path)
    if lists_files(path):
        return (scan for sample in read_manifest(Sheet(path)) for scan in sample.scans)
    return read_file(path)


def lists_files(path: Path) -> bool:
    """Tell whether a file is a manifest."""
    return find_format(path) is TABLE and is_manifest(Sheet(path))
