"""A GC-IMS that delivers ``.mea`` files to a folder: the emulator for the ``folder`` driver."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from ...spectra.scan import Scan


def encode_mea(run: Scan) -> bytes:
    """Write a run on even axes that start at zero."""
    (spectra, points), (retention_s, drift_ms) = run.values.shape, (axis.values for axis in run.axes)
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


@contextmanager
def delivering(source: Callable[[], Scan], folder: Path, every_s: float) -> Iterator[None]:
    """Deliver a run at intervals, each in two parts, as a slow copy would."""
    stop = threading.Event()

    def deliver() -> None:
        for number in count(1):
            data = encode_mea(source())
            with (folder / f"run{number:05}.mea").open("wb", buffering=0) as file:
                file.write(data[: len(data) // 2])
                stop.wait(every_s / 10)
                file.write(data[len(data) // 2 :])
            if stop.wait(every_s * 0.9):
                return

    thread = threading.Thread(target=deliver, name="emulator", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
