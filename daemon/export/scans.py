"""Recorded scans, written out as a table that ``train`` reads, or as mzML."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import TextIO

import numpy as np
from sqlite_utils import Database

from ...drivers.files.ms.mzml_writer import write_spectra
from ...drivers.files.text import as_cell
from ...models.recipe import Recipe
from ...spectra.errors import InputError, InvalidScanError
from ...spectra.ms.centroids import is_centroided
from ...spectra.ms.named_channels import NamedChannels
from ...spectra.scan import Floats, Sample, Scan
from ..config.loader import Config
from ..config.parsing import load_recipe
from ..store import models, scans, training_sets
from ..store.connection import open_reader
from ..store.data_folder import DataFolder

Row = tuple[Sample, Sequence[str], Floats]


def write_table(
    config: Config, instrument: str, output: TextIO, *, features: bool = False, labelled: bool = False
) -> None:
    """Write a row for each valid scan, or with ``labelled`` for those that retraining learns from.

    With ``features``, the columns are the channels that the chain of the model in force finds in a scan.
    """
    path = config.instrument(instrument).recipe
    with open_reader(DataFolder(config.data_dir).database) as db:
        bundle = next(iter(models.active_bundles(db, instrument).values()), None)
        recipe = load_recipe(path) if path else bundle.recipe if bundle else Recipe()
        samples = (
            training_sets.from_labels(db, instrument, recipe).samples
            if labelled
            else training_sets.every_scan(db, instrument)
        )
        if not features:
            prepare = NamedChannels.preparer(recipe.chain)
            return _write(
                _rows(samples, lambda sample: _channels([*sample.scans][-1], prepare)), instrument, output
            )
        if bundle is None:
            raise InputError(
                f"{instrument} has no model, whose chain gives the features. Use --format scans."
            )
        model = bundle.model

        def read(sample: Sample) -> tuple[Sequence[str], Floats]:
            return model.chain.channels, [*map(model.chain.follow(), sample.scans)][-1].values

        return _write(_rows(samples, read), instrument, output)


def write_mzml(config: Config, instrument: str, output: TextIO) -> None:
    """Write the valid mass spectra as they were stored."""
    config.instrument(instrument)
    with open_reader(DataFolder(config.data_dir).database) as db:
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


def _channels(scan: Scan, prepare: Callable[[Scan], Scan]) -> tuple[Sequence[str], Floats]:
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
    if (first := next(rows, None)) is None:
        raise InputError(f"{instrument} has no such scans. Record some, and for --labelled label them.")
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(["sample", "label", "group", *map(as_cell, first[1])])
    for sample, channels, values in chain([first], rows):
        if channels != first[1]:
            raise InputError(
                f"the channels change at {sample.name}, where the table ends. Use --format features."
            )
        numbers = [value if np.isfinite(value) else None for value in values.tolist()]
        writer.writerow([*map(as_cell, (sample.name, sample.label, sample.group)), *numbers])
