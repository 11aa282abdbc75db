"""Any file as samples, or as one run of scans."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Never

from ...spectra.batch_record import BatchRecord
from ...spectra.errors import InputError
from ...spectra.scan import Sample, Scan
from .dates import date_order, is_date, parse_datetime
from .formats import TABLE, FileScans, find_format
from .formats import read_scans as read_file
from .manifest import is_manifest, read_manifest
from .tables.batches import HEADERS, read_batch_table
from .tables.options import TableOptions
from .tables.sheet import Sheet
from .tables.table import Table


def read_samples(path: str | os.PathLike[str], **options: Any) -> list[Sample]:
    """Read a table, a manifest or an instrument's file as samples.

    Args:
        path: The file. Its format is detected.
        **options: What a table leaves open, named as the commands' options are: ``label_column``,
            ``group_column``, ``ignore_column`` and ``channel_column`` (both lists of headers), ``transpose``,
            ``label_case``, ``decimal``, ``encoding``, ``sheet`` and ``dates``.

    Returns:
        A sample for each row of a table or file of a manifest, or one for an instrument's file.
        Instruments' files are read only when a sample's scans are iterated.

    Raises:
        InputError: The path or an option is wrong, or the file is missing, damaged or ambiguous.
    """
    path = _as_path(path)
    table_options = TableOptions.from_keywords(options)
    if find_format(path) is not TABLE:
        return [Sample(path.name, FileScans(path), source=str(path))]
    sheet = Sheet(path, table_options)
    samples = read_manifest(sheet) if is_manifest(sheet) else list(Table(sheet).samples())
    return _with_sortable_dates([replace(sample, source=str(path)) for sample in samples], sheet)


def _with_sortable_dates(samples: list[Sample], sheet: Sheet) -> list[Sample]:
    """Batches are the order in time, so those that are named by dates must sort as dates do."""
    names = {sample.batch for sample in samples if sample.batch}
    if not (names and all(map(is_date, names))):
        return samples
    order = sheet.options.dates or date_order(names)
    try:
        sortable = {
            name: parse_datetime(name, order).isoformat(" ").removesuffix(" 00:00:00")
            for name in sorted(names)
        }
    except InputError as error:
        raise InputError(f"{sheet.path}, column batch: {error}") from error
    return [replace(sample, batch=sortable.get(sample.batch or "")) for sample in samples]


def read_batches(path: str | os.PathLike[str], **options: Any) -> list[BatchRecord]:
    """Read a table with the columns ``batch`` and ``hours``, then one for each channel.

    Args:
        path: Delimited text or a workbook. Hours count from each batch's start, and values may be missing.
        **options: As for ``read_samples``: ``ignore_column``, ``channel_column``, ``decimal``, ``encoding``
            and ``sheet``.

    Returns:
        The batches, in the order of their first rows.

    Raises:
        InputError: The path or an option is wrong, or the file is missing, damaged or ambiguous.
    """
    return read_batch_table(Sheet(_as_path(path), TableOptions.from_keywords(options), HEADERS))


def read_scans(path: str | os.PathLike[str], **options: Never) -> Iterator[Scan]:
    """Read the scans of any readable file, one by one.

    Args:
        path: The file. Its format is detected.
        **options: None is accepted. For a table that needs options, use ``read_samples``.

    Returns:
        The scans in the file's order; for a manifest, those of each file in turn.

    Raises:
        InputError: The path is wrong, an option is given, or the file is missing or damaged.
            Damage may show only during iteration.
    """
    path = _as_path(path)
    if options:
        raise InputError(f"read_scans takes no options, but got {', '.join(options)}. Use read_samples.")
    if lists_files(path):
        return (scan for sample in read_manifest(Sheet(path)) for scan in sample.scans)
    return read_file(path)


def lists_files(path: Path) -> bool:
    """Tell whether a file is a manifest."""
    return find_format(path) is TABLE and is_manifest(Sheet(path))


def _as_path(path: str | os.PathLike[str]) -> Path:
    try:
        converted = Path(path)
    except TypeError:
        raise InputError(
            f"path is of type {type(path).__name__}. Name one file, as a str or a Path."
        ) from None
    if "\0" in str(converted):
        raise InputError(f"path is {path!r}, with a null character. Check its backslashes.")
    return converted
