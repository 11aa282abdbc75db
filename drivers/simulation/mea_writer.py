"""A GC-IMS that delivers ``.mea`` files to a folder: the emulator for the ``folder`` driver."""

from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path

from ...spectra.scan import Scan


def encode_mea(run: Scan) -> bytes:
    """Write a run on even axes that start at zero."""
    spectra, points = run.values.shape
    retention_s, drift_ms = (axis.values for axis in run.axes)
    header = {
        "Chunk averages": "0",
        "Chunk sample count": points,
        "Chunk sample rate": f"{1 / drift_ms[1]:.8g} [kHz]",
        "Chunk trigger repetition": f"{1000 * retention_s[1]:.8g} [ms]",
        "Chunks count": spectra,
        "Class": '"program/pos"',
        "Sample": '"simulated"',
        "Timestamp": '"2026-01-01T00:00:00"',
    }
    text = "".join(f"{key:31}= {value}\n" for key, value in header.items())
    return text.encode("cp1252") + b"\0" + run.values.astype("<i2").tobytes()


def deliver(source: Callable[[], Scan], folder: Path) -> Iterator[None]:
    """Deliver a run at each step. Its name appears before its content, as with a copy."""
    for number in count(1):
        with (folder / f"run{number:05}.mea").open("wb") as file:
            file.write(encode_mea(source()))
        yield
