"""A TOF acquisition that adds to an HDF5 file and rolls over to the next: an emulator for the ``folder`` driver."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

import h5py
import numpy as np

from ...spectra.scan import Scan

# Few, so that a short demo sees a roll-over.
_SPECTRA_PER_FILE = 12


def encode_tofdaq(scans: Sequence[Scan], *, finished: bool = True) -> bytes:
    """Write spectra on one axis, a write each, a second apart."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["NbrBufs"] = [1]
        file["FullSpectra/MassAxis"] = scans[0].axes[0].values
        file["FullSpectra/TofData"] = np.array([scan.values for scan in scans])[:, None, None]
        file["TimingData/BufTimes"] = np.arange(len(scans), dtype=float)[:, None]
        entry = (0, b"Acquisition finished" if finished else b"Acquisition started")
        file["AcquisitionLog/Log"] = np.array([entry], [("timestamp", "u8"), ("logtext", "S64")])
    return buffer.getvalue()


def acquire(source: Callable[[], Scan], folder: Path) -> Iterator[None]:
    """Add a spectrum at each step. HDF5 cannot write a file that its own process reads, so the file is replaced."""
    for number in count(1):
        scans = []
        for _ in range(_SPECTRA_PER_FILE):
            scans.append(source())
            (folder / ".partial").write_bytes(encode_tofdaq(scans, finished=len(scans) == _SPECTRA_PER_FILE))
            # Windows refuses while a reader has the file open.
            with suppress(PermissionError):
                (folder / ".partial").replace(folder / f"run{number:05}.h5")
            yield
