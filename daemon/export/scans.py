"""Recorded scans, written out as a table that ``train`` reads, or as mzML."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import TextIO

import numpy as np
from sqlite_utils import Database

from ...drivers.files.ms.mzml_writer import write_spectra
from ...drivers.files.text import as_cell
from ...models.inference.model import Model
from ...spectra.errors import InputError, InvalidScanError
from ...spectra.ms.centroids import is_centroided
from ...spectra.ms.named_channels import NamedChannels
from ...spectra.scan import Floats, Sample, Scan
from ..config import arguments
from ..config.loader import Config
from ..store import models, scans, training_sets
from ..store.data_folder import open_store
from ..store.recipes import recipe_for

Row = tuple[Sample, Sequence[str], Floats]


def write_table(
    config: Config, instrument: str, output: TextIO, *, features: bool = False, labelled: bool = False
) -> None:
    """Write recorded scans as a CSV table that ``train`` reads, with a row for each valid scan.

    Args:
        config: The installation.
        instrument: The instrument's name.
        output: A file that is open for writing text.
        features: Write the channels that the active model's chain finds, in place of the raw values.
        labelled: Write only the scans that retraining would fit a classifier to.

    Raises:
        InputError: There are no such scans, they form no row of channels, or ``features`` lacks a model.
    """
    settings = arguments.instrument_of(config, instrument)
    instrument = settings.name
    arguments.require_output(output)
    features = arguments.as_flag("features", features)
    labelled = arguments.as_flag("labelled", labelled)
    with open_store(config) as db:
        bundle = next(iter(models.active_bundles(db, instrument).values()), None)
        recipe = recipe_for(settings, bundle)
        if not features:
            read = partial(_raw_channels, prepare=NamedChannels.preparer(recipe.chain))
        elif bundle:
            read = partial(_features, model=bundle.model)
        else:
            raise InputError(
                f"{instrument} has no model, whose chain gives the features. Use --format scans."
            )
        samples = (
            training_sets.from_labels(db, instrument, recipe).samples
            if labelled
            else training_sets.every_scan(db, instrument)
        )
        _write(_rows(samples, read), instrument, output)


def write_mzml(config: Config, instrument: str, output: TextIO) -> None:
    """Write the valid mass spectra as mzML, with the values that were stored.

    Args:
        config: The installation.
        instrument: The instrument's name.
        output: A file that is open for writing text.

    Raises:
        InputError: An argument is wrong, or no mass spectra are recorded.
    """
    instrument = arguments.instrument_of(config, instrument).name
    arguments.require_output(output)
    with open_store(config) as db:
        ids = _mass_spectra(db, instrument)
        write_spectra(_still_stored(db, ids), output)


def _still_stored(db: Database, ids: Iterable[int]) -> Iterator[Scan]:
    for scan_id in ids:
        with suppress(scans.PrunedScanError):
            yield from scans.StoredScans(db, [scan_id])


def _mass_spectra(db: Database, instrument: str) -> list[int]:
    if ids := [scan.id for scan in scans.all_valid(db, instrument) if scan.technique in ("ms", "ptr-tof")]:
        return ids
    raise InputError(
        f"{instrument} has recorded no mass spectra, and mzML holds nothing else. Use --format features."
    )


def _features(sample: Sample, model: Model) -> tuple[Sequence[str], Floats]:
    *_, reading = map(model.chain.follow(), sample.scans)
    return model.chain.channels, reading.values


def _raw_channels(sample: Sample, prepare: Callable[[Scan], Scan]) -> tuple[Sequence[str], Floats]:
    *_, scan = sample.scans
    if scan.technique == "ims":
        return [f"{ms:.6f} ms" for ms in scan.axes[0].values], scan.values
    if scan.technique not in ("ms", "table") or is_centroided(scan):
        raise InputError(
            "these scans are no row of channels. Use --format features, or mzml for mass spectra."
        )
    scan = prepare(scan)
    return scan.axes[0].channels or (), scan.values


def _rows(samples: Iterable[Sample], read: Callable[[Sample], tuple[Sequence[str], Floats]]) -> Iterator[Row]:
    for sample in samples:
        try:
            yield sample, *read(sample)
        except InvalidScanError:
            continue


def _write(rows: Iterator[Row], instrument: str, output: TextIO) -> None:
    first = next(rows, None)
    if first is None:
        raise InputError(f"{instrument} has no such scans. Record some, and for --labelled label them.")
    _, header, _ = first
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(["sample", "label", "group", *map(as_cell, header)])
    for sample, channels, values in chain([first], rows):
        if channels != header:
            raise InputError(
                f"the channels change at {sample.name}, where the table ends. Use --format features."
            )
        numbers = [value if np.isfinite(value) else None for value in values.tolist()]
        writer.writerow([*map(as_cell, (sample.name, sample.label, sample.group)), *numbers])
