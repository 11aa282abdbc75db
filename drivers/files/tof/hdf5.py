"""HDF5 files of TOF instruments, read a spectrum at a time, also while they are being written."""

from collections.abc import Iterator
from pathlib import Path

import h5py

from ....spectra.errors import InputError
from ....spectra.scan import Scan
from . import ionitof, tofdaq


def read_scans(path: Path, start: int = 0, *, growing: bool = False) -> Iterator[Scan]:
    """Return the spectra from number ``start`` on. With ``growing``, hold back those that may be half written."""
    try:
        # The acquisition holds a lock, and these files predate HDF5's mode for concurrent readers.
        with h5py.File(path, "r", locking=False) as file:
            if "FullSpectra/TofData" in file:
                yield from tofdaq.read(file, start, growing)
            elif "SPECdata/Intensities" in file:
                yield from ionitof.read(file, start, growing)
            else:
                raise InputError(
                    "it holds no spectra: neither FullSpectra/TofData nor SPECdata/Intensities. "
                    "Record with the saving of full spectra switched on."
                )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path}: damaged or cut short ({error}). Copy it again.") from error
