"""The formats that can be read. A reader is imported only when a file needs it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from itertools import islice
from pathlib import Path

from ...spectra.errors import InputError
from ...spectra.ms.centroids import summed
from ...spectra.recipe import Window
from ...spectra.scan import Scan
from .ims.ims_matrix import is_matrix
from .text import first_bytes, first_text, is_workbook


@dataclass(frozen=True)
class Format:
    """``module`` has ``read_scans(path)``. ``suffixes`` are those that a watched folder takes unasked.

    If it ``grows``, it can be read while it is written: ``read_scans`` also takes ``start`` and ``growing``.
    """

    name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[Path], bool]
    module: str
    grows: bool = False


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _is_text(path: Path) -> bool:
    return not first_bytes(path).startswith(_NOT_TEXT)


def _is_hdf5(path: Path) -> bool:
    # TofDaq may put text before the signature, so the suffix counts too.
    return suffix_of(path) in (".h5", ".hdf5") or first_bytes(path).startswith(b"\x89HDF")


def _is_ims_csv(path: Path) -> bool:
    return re.match(r'(?i)\s*"?#"?[,;\t]"?data.type"?[,;\t]', first_text(path)) is not None


def _markup(path: Path) -> str:
    return text if (text := first_text(path)).lstrip().startswith("<") else ""


def _is_ionvision(path: Path) -> bool:
    text = first_text(path)
    return (
        text.lstrip().startswith("{")
        and re.search('"(Measurer|FinishTime|MeasurementData|SystemData)"', text) is not None
    )


def _is_table(path: Path) -> bool:
    return is_workbook(path) or _is_text(path)


_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89", b"CDF\x01", b"CDF\x02", b"%PDF", b"<?xml")
TABLE = Format("table", (".csv", ".tsv"), _is_table, ".tables.table")

# The first match wins, so the table, which has no signature, stays last.
FORMATS = (
    Format("G.A.S. .mea", (".mea",), lambda path: suffix_of(path) == ".mea", ".ims.mea"),
    Format("TofDaq or IoniTOF HDF5", (".h5", ".hdf5"), _is_hdf5, ".tof.hdf5", grows=True),
    Format(
        "mzML", (".mzml",), lambda path: suffix_of(path) == ".mzml" or "mzML" in _markup(path), ".ms.mzml"
    ),
    Format(
        "ANDI netCDF",
        (".cdf",),
        lambda path: first_bytes(path).startswith((b"CDF\x01", b"CDF\x02")),
        ".ms.andi",
    ),
    Format("IonVision JSON", (".json",), _is_ionvision, ".ims.ionvision"),
    Format(
        "SRS text",
        (".txt",),
        lambda path: "residual gas analyzer software" in first_text(path).lower(),
        ".ms.srs_text",
    ),
    Format("MCC-IMS or LAV CSV", (".csv",), _is_ims_csv, ".ims.ims_csv"),
    Format("GC-IMS matrix", (".csv",), lambda path: _is_text(path) and is_matrix(path), ".ims.ims_matrix"),
    TABLE,
)


def find_format(path: Path) -> Format:
    """Tell a file's format."""
    for candidate in FORMATS:
        if candidate.recognises(path):
            return candidate
    names = ", ".join(known.name for known in FORMATS)
    raise InputError(
        f"{path}: not in a format that can be read ({names}). Export it as a CSV or .xlsx table."
    )


def is_stray(path: Path) -> bool:
    """Tell notes and settings from the measurements that share their suffix."""
    suffix = suffix_of(path)
    return suffix in (".txt", ".json") and not any(
        known.recognises(path) for known in FORMATS if suffix in known.suffixes
    )


def read_scans(path: Path) -> Iterator[Scan]:
    """Return the scans of any readable file, one by one."""
    path = Path(path)
    scans: Iterator[Scan] = import_module(find_format(path).module, __package__).read_scans(path)
    return scans


def read_from(path: Path, start: int, growing: bool = False, sum_s: Window | None = None) -> Iterator[Scan]:
    """Return a file's scans from a position on, or their one sum. ``growing`` holds back what may be half written."""
    if sum_s:
        return iter(() if start or growing else [summed(read_scans(path), sum_s)])
    found = find_format(path)
    read: Callable[..., Iterator[Scan]] = import_module(found.module, __package__).read_scans
    if found.grows:
        return read(path, start, growing=growing)
    return islice(read(path, live=True) if found is TABLE else read(path), start, None)


@dataclass(frozen=True)
class FileScans:
    """A file's scans, read anew each time that they are iterated."""

    path: Path

    def __iter__(self) -> Iterator[Scan]:
        return read_scans(self.path)
