"""mzML, through pymzml."""

import base64
import logging
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ....spectra.errors import InputError, import_extra
from ....spectra.ms.centroids import centroid_scan
from ....spectra.scan import Scan
from ..text import MAX_ZLIB_RATIO, check_size, is_gzipped

# One that pymzml ships with, so that it never tries to download the one that a file names.
_VOCABULARY = "4.1.79"
_SCAN_START_TIME = ".//{*}cvParam[@accession='MS:1000016']"
_WINDOW_LOWER_LIMIT = ".//{*}cvParam[@accession='MS:1000501']"
_WINDOW_UPPER_LIMIT = ".//{*}cvParam[@accession='MS:1000500']"
_POLARITIES = {"MS:1000130": "positive", "MS:1000129": "negative"}
# 2**24 points of eight bytes: over ten times the longest spectrum that is known of.
_MAX_ARRAY_BYTES = 2**27
_SECONDS_PER_UNIT = {"minute": 60.0, "second": 1.0, "millisecond": 1e-3, "hour": 3600.0}


def read_scans(path: Path) -> Iterator[Scan]:
    """Return the MS1 spectra. Fragment spectra are no fingerprint of the sample, and are left out."""
    run = import_extra("pymzml.run", "mzml", f"{path}: reading mzML")
    logging.getLogger("pymzml").setLevel(logging.ERROR)
    check_size(path)
    polarities = set()
    try:
        with _with_matching_suffix(path) as name, run.Reader(name, obo_version=_VOCABULARY) as spectra:
            for spectrum in spectra:
                if spectrum.ms_level == 1:
                    scan = _scan(spectrum)
                    polarities.add(scan.conditions.get("polarity") == "negative")
                    if len(polarities) > 1:
                        raise InputError(
                            f"{path} mixes polarities. Keep one, as with msconvert's polarity filter."
                        )
                    yield scan
                spectrum.element.clear()
    except InputError:
        raise
    except Exception as error:
        # pymzml has no exception of its own.
        raise InputError(f"{path}: damaged, cut short or not mzML ({error}). Convert it again.") from error


@contextmanager
def _with_matching_suffix(path: Path) -> Iterator[str]:
    """pymzml tells a gzipped file by its suffix alone."""
    if is_gzipped(path) == (path.suffix == ".gz"):
        yield str(path)
    else:
        name = "run.mzML.gz" if is_gzipped(path) else "run.mzML"
        with TemporaryDirectory() as folder:
            yield str(shutil.copyfile(path, Path(folder, name)))


def _scan(spectrum: Any) -> Scan:
    for binary in spectrum.element.iterfind(".//{*}binary"):
        _check_array(binary.text or "")
    mz = np.asarray(spectrum.mz, dtype=np.float64)
    values = np.asarray(spectrum.i, dtype=np.float64)
    if not len(mz) == len(values) == int(spectrum.element.get("defaultArrayLength")):
        raise ValueError(f"spectrum {spectrum.element.get('id')} is not as long as it says")
    return centroid_scan(mz, values, _conditions(spectrum.element))


def _conditions(element: Any) -> dict[str, float | str]:
    """Return the retention time, the polarity and the mass range, as far as a spectrum states them."""
    conditions: dict[str, float | str] = {}
    start = element.find(_SCAN_START_TIME)
    if start is not None:
        conditions["retention_s"] = float(start.get("value")) * _SECONDS_PER_UNIT[start.get("unitName")]
    for term in element.iterfind(".//{*}cvParam"):
        if term.get("accession") in _POLARITIES:
            conditions["polarity"] = _POLARITIES[term.get("accession")]
    lower = [float(term.get("value") or "nan") for term in element.iterfind(_WINDOW_LOWER_LIMIT)]
    upper = [float(term.get("value") or "nan") for term in element.iterfind(_WINDOW_UPPER_LIMIT)]
    if lower and upper and 0 <= min(lower) < max(upper) < np.inf:
        conditions |= {"first_mz": min(lower), "last_mz": max(upper)}
    return conditions


def _check_array(encoded: str) -> None:
    """Refuse an array that unpacks to too much, before pymzml unpacks it without a limit."""
    if len(encoded) * MAX_ZLIB_RATIO > _MAX_ARRAY_BYTES:
        try:
            size = len(zlib.decompressobj().decompress(base64.b64decode(encoded), _MAX_ARRAY_BYTES))
        except zlib.error:
            return
        if size == _MAX_ARRAY_BYTES:
            raise ValueError(f"an array unpacks to over {_MAX_ARRAY_BYTES:,} bytes")
