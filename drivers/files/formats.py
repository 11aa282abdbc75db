"""The formats that can be read. A reader is imported only when a file needs it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from ...spectra.errors import InputError
from ...spectra.scan import Scan
from .text import first_bytes


@dataclass(frozen=True)
class Format:
    """``recognises`` takes the lower-case suffix and the first bytes; ``module`` has ``read_scans(path)``."""

    name: str
    recognises: Callable[[str, bytes], bool]
    module: str


_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89", b"CDF\x01", b"CDF\x02", b"%PDF", b"<?xml")
TABLE = Format("table", lambda _suffix, start: not start.startswith(_NOT_TEXT), ".table")

# The first match wins, so the table, which has no signature, stays last.
_FORMATS = (TABLE,)


def find_format(path: Path) -> Format:
    """Tell a file's format."""
    suffix, start = Path(path.name.lower().removesuffix(".gz")).suffix, first_bytes(path)
    for candidate in _FORMATS:
        if candidate.recognises(suffix, start):
            return candidate
    names = ", ".join(known.name for known in _FORMATS)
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
