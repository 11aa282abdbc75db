"""Manifests: a row for each sample, naming the file that holds its scans."""

import unicodedata
from contextlib import suppress
from pathlib import Path

from ...spectra.channels import channel_mz
from ...spectra.scan import Sample
from .formats import FileScans
from .tables.annotations import Annotations
from .tables.sheet import Row, Sheet


def is_manifest(sheet: Sheet) -> bool:
    """Tell a list of files from a table that notes the file from which each row came."""
    return "file" in sheet.roles and not any(channel_mz(header) > 0 for header in sheet.headers)


def read_manifest(sheet: Sheet) -> list[Sample]:
    """Return a sample for each file, having checked that all exist but read none."""
    annotations = Annotations(sheet)
    column = sheet.roles["file"]
    lines: dict[Path, int] = {}
    samples = []
    for row in sheet.rows():
        cells = sheet.cells(row)
        name = cells[column].replace("\\", "/")
        path = _locate(sheet, row, name)
        first_line = lines.setdefault(path.resolve(), row.line)
        if first_line != row.line:
            raise sheet.error(
                row, f"{name} is also listed on line {first_line}. List each file once.", column
            )
        samples.append(annotations.sample(name, FileScans(path), row, cells))
    return samples


def _locate(sheet: Sheet, row: Row, name: str) -> Path:
    folder = sheet.path.absolute().parent
    # macOS and Windows spell the same accent in different ways.
    for spelling in (name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)):
        with suppress(OSError):
            if (folder / spelling).is_file():
                return folder / spelling
    problem = f"there is no file {name!r}. Give its path relative to {folder}; or for a table, --ignore-column file."
    raise sheet.error(row, problem, sheet.roles["file"])
