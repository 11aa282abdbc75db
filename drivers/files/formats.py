"""The formats that can be read. A reader is imported only when a file needs it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from ...spectra.errors import InputError
from ...spectra.scan import Scan
from .ims_matrix import is_matrix
from .text import first_bytes, first_text


@dataclass(frozen=True)
class Format:
    """``module`` has ``read_scans(path)``. ``suffixes`` are those that a watched folder takes unasked."""

    name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[Path], bool]
    module: str


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _is_text(path: Path) -> bool:
    return not first_bytes(path).startswith(_NOT_TEXT)


def _is_ims_csv(path: Path) -> bool:
    return re.match(r'(?i)\s*"?#"?[,;\t]"?data.type"?[,;\t]', first_text(path)) is not None


_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89", b"CDF\x01", b"CDF\x02", b"%PDF", b"<?xml")
TABLE = Format("table", (".csv", ".tsv"), _is_text, ".table")

# The first match wins, so the table, which has no signature, stays last.
FORMATS = (
    Format("G.A.S. .mea", (".mea",), lambda path: suffix_of(path) == ".mea", ".mea"),
    Format("MCC-IMS or LAV CSV", (".csv",), _is_ims_csv, ".ims_csv"),
    Format("GC-IMS matrix", (".csv",), lambda path: _is_text(path) and is_matrix(path), ".ims_matrix"),
    TABLE,
)


def find_format(path: Path) -> Format:
    """Tell a file's format."""
    for candidate in FORMATS:
        if candidate.recognises(path):
            return candidate
    names = ", ".join(known.name for known in FORMATS)
    raise InputError(f"{path}: not in a format that can be read ({names}). Export it as a CSV table.")


def read_scans(path: Path) -> Iterator[Scan]:
    """Give the scans of any readable file, one by one."""
    path = Path(path)
    scans: Iterator[Scan] = import_module(find_format(path).module, __package__).read_scans(path)
    return scans


@dataclass(frozen=True)
class FileScans:
    """A file's scans, read anew each time that they are iterated."""

    path: Path

    def __iter__(self) -> Iterator[Scan]:
        return read_scans(self.path)
