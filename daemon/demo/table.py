"""Simulated batches as a table that ``ionnose train`` reads."""

import csv
from pathlib import Path

from ...spectra.errors import InputError
from .hosts import LAST_MASS
from .rigs import RIGS
from .run import simulated_samples

# Six samples a batch: few enough to train on while one watches.
_HOURS_BETWEEN_SAMPLES = 4.0


def write_table(path: Path, seed: int) -> int:
    """Write a quadrupole's scans of the batches that ``seed`` picks, a row each, and return their number.

    Raises:
        InputError: The file exists, or cannot be written.
    """
    samples = simulated_samples(RIGS["ms"], _HOURS_BETWEEN_SAMPLES, seed)
    try:
        with path.open("x", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["sample", "label", "group", *range(1, LAST_MASS + 1)])
            for sample in samples:
                (scan,) = sample.scans
                amps = (f"{value:.5g}" for value in scan.values)
                writer.writerow([sample.name, sample.label, sample.group, *amps])
    except OSError as error:
        raise InputError(f"{path} was not written: {error.strerror}. Give another path.") from error
    return len(samples)
