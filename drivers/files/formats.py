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
    """A file format, and where its reader is.

    Attributes:
        name: What messages call it.
        suffixes: Those that a watched folder reads by default.
        recognises: Tells whether a file is in this format.
        module: The reader, relative to this package. It has ``read_scans(path)``.
        grows: Whether a file can be read while it is written. If so, ``read_scans`` also takes
            ``start`` and ``growing``.
    """

    name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[Path], bool]
    module: str
    grows: bool = False


def suffix_of(path: Path) -> str:
    """Return the suffix in lower case, looking past any ``.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _is_text(path: Path) -> bool:
    return not first_bytes(path).startswith(_NOT_TEXT)


def _is_hdf5(path: Path) -> bool:
    # TofDaq may put text before the signature, so the suffix counts too.
    return suffix_of(path) in (".h5", ".hdf5") or first_bytes(path).startswith(b"\x89HDF")


def _is_ims_csv(path: Path) -> bool:
    return re.match(r'(?i)\s*"?#"?[,;\t]"?data.type"?[,;\t]', first_text(path)) is not None


def _is_mzml(path: Path) -> bool:
    if suffix_of(path) == ".mzml":
        return True
    text = first_text(path)
    return text.lstrip().startswith("<") and "mzML" in text


def _is_netcdf(path: Path) -> bool:
    return first_bytes(path).startswith((b"CDF\x01", b"CDF\x02"))


def _is_srs_text(path: Path) -> bool:
    return "residual gas analyzer software" in first_text(path).lower()


def _is_ionvision(path: Path) -> bool:
    text = first_text(path)
    return (
        text.lstrip().startswith("{")
        and re.search('"(Measurer|FinishTime|MeasurementData|SystemData)"', text) is not None
    )


def _is_table(path: Path) -> bool:
    return is_workbook(path) or _is_text(path)


# The signatures of zip, old Office files, HDF5 and PNG, netCDF, PDF and XML.
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89", b"CDF\x01", b"CDF\x02", b"%PDF", b"<?xml")
TABLE = Format("table", (".csv", ".tsv"), _is_table, ".tables.table")

# The first match wins, so the table, which has no signature, stays last.
FORMATS = (
    Format("G.A.S. .mea", (".mea",), lambda path: suffix_of(path) == ".mea", ".ims.mea"),
    Format("TofDaq or IoniTOF HDF5", (".h5", ".hdf5"), _is_hdf5, ".tof.hdf5", grows=True),
    Format("mzML", (".mzml",), _is_mzml, ".ms.mzml"),
    Format("ANDI netCDF", (".cdf",), _is_netcdf, ".ms.andi"),
    Format("IonVision JSON", (".json",), _is_ionvision, ".ims.ionvision"),
    Format("SRS text", (".txt",), _is_srs_text, ".ms.srs_text"),
    Format("MCC-IMS or LAV CSV", (".csv",), _is_ims_csv, ".ims.ims_csv"),
    Format("GC-IMS matrix", (".csv",), lambda path: _is_text(path) and is_matrix(path), ".ims.ims_matrix"),
    TABLE,
)


def find_format(path: Path) -> Format:
    """Detect a file's format, or raise ``InputError``."""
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
    """Return the scans of a watched file.

    Args:
        path: The file.
        start: The number of scans to skip.
        growing: Whether to hold back what may be half written.
        sum_s: A retention window, in seconds. The file is then one scan: the sum over that window.
    """
    if sum_s:
        if start or growing:
            return iter(())
        return iter([summed(read_scans(path), sum_s)])
    found = find_format(path)
    read: Callable[..., Iterator[Scan]] = import_module(found.module, __package__).read_scans
    if found.grows:
        return read(path, start, growing=growing)
    scans = read(path, live=True) if found is TABLE else read(path)
    return islice(scans, start, None)


@dataclass(frozen=True)
class FileScans:
    """A file's scans, read anew each time that they are iterated."""

    path: Path

    def __iter__(self) -> Iterator[Scan]:
        return read_scans(self.path)
