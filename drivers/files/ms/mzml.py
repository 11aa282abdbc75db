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
from ..text import MAX_ZLIB_RATIO, check_size, is_packed

# One that pymzml ships with, so that it never tries to download the one that a file names.
_VOCABULARY = "4.1.79"
_LARGEST_ARRAY_BYTES = 2**27
_SECONDS = {"minute": 60.0, "second": 1.0, "millisecond": 1e-3, "hour": 3600.0}


def read_scans(path: Path) -> Iterator[Scan]:
    """Return the MS1 spectra. Fragment spectra are no fingerprint of the sample, and are left out."""
    run = import_extra("pymzml.run", "mzml", f"{path}: reading mzML")
    logging.getLogger("pymzml").setLevel(logging.ERROR)
    check_size(path)
    polarities = set()
    try:
        with _named_truly(path) as name, run.Reader(name, obo_version=_VOCABULARY) as spectra:
            for spectrum in spectra:
                if spectrum.ms_level == 1:
                    polarities.add(spectrum.get_element_by_name("negative scan") is not None)
                    if len(polarities) > 1:
                        raise InputError(
                            f"{path} mixes polarities. Keep one, as with msconvert's polarity filter."
                        )
                    yield _scan(spectrum)
                spectrum.element.clear()
    except InputError:
        raise
    except Exception as error:
        # pymzml has no exception of its own.
        raise InputError(f"{path}: damaged, cut short or not mzML ({error}). Convert it again.") from error


@contextmanager
def _named_truly(path: Path) -> Iterator[str]:
    """pymzml tells a gzipped file by its suffix alone."""
    if is_packed(path) == (path.suffix == ".gz"):
        yield str(path)
    else:
        with TemporaryDirectory() as folder:
            yield str(shutil.copyfile(path, Path(folder, "run.mzML" + ".gz" * is_packed(path))))


def _scan(spectrum: Any) -> Scan:
    for binary in spectrum.element.iterfind(".//{*}binary"):
        _check_array(binary.text or "")
    mz, values = (np.asarray(array, dtype=np.float64) for array in (spectrum.mz, spectrum.i))
    if not len(mz) == len(values) == int(spectrum.element.get("defaultArrayLength")):
        raise ValueError(f"spectrum {spectrum.element.get('id')} is not as long as it says")
    start = spectrum.element.find(".//{*}cvParam[@accession='MS:1000016']")
    if start is None:
        return centroid_scan(mz, values, {})
    return centroid_scan(
        mz, values, {"retention_s": float(start.get("value")) * _SECONDS[start.get("unitName")]}
    )


def _check_array(encoded: str) -> None:
    if len(encoded) * MAX_ZLIB_RATIO > _LARGEST_ARRAY_BYTES:
        try:
            size = len(zlib.decompressobj().decompress(base64.b64decode(encoded), _LARGEST_ARRAY_BYTES))
        except zlib.error:
            return
        if size == _LARGEST_ARRAY_BYTES:
            raise ValueError(f"an array unpacks to over {_LARGEST_ARRAY_BYTES:,} bytes")
