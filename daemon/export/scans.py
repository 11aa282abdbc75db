"""Recorded scans, written out as a table that ``train`` reads, or as mzML."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TextIO

import numpy as np
from sqlite_utils import Database

from ...drivers.files.ms.mzml_writer import write_spectra
from ...drivers.files.text import as_cell
from ...models.bundle.bundle import Bundle
from ...models.inference.model import Model
from ...spectra.errors import InputError, InvalidScanError
from ...spectra.ms.centroids import is_centroided
from ...spectra.ms.named_channels import NamedChannels
from ...spectra.scan import Floats, Sample, Scan
from ..config import arguments
from ..config.loader import Config, InstrumentConfig
from ..store import excerpts, models, scans, training_sets
from ..store.data_folder import open_store
from ..store.excerpts import Excerpt
from ..store.recipes import recipe_for
from ..times import to_ms
from .selection import BatchFinder, Moment, select

_Reader = Callable[[Sequence[Scan]], tuple[Sequence[str], Floats]]


class _Row(NamedTuple):
    sample: Sample
    scan: Scan
    channels: Sequence[str]
    values: Floats


def write_table(
    config: Config,
    instrument: str,
    output: TextIO,
    *,
    features: bool = False,
    labelled: bool = False,
    batch: str | None = None,
    start: Moment = None,
    end: Moment = None,
    stream: str | None = None,
) -> None:
    """Write recorded scans as a CSV table that ``train`` reads, with a row for each valid scan.

    If the instrument has streams, a last column names each row's.

    Args:
        config: The installation.
        instrument: The instrument's name.
        output: A file that is open for writing text.
        features: Write the channels that the active model's chain finds, in place of the raw values.
        labelled: Write only the scans that retraining would fit a classifier to.
        batch: As for ``write_csv``.
        start: As for ``write_csv``.
        end: As for ``write_csv``.
        stream: As for ``write_csv``.

    Raises:
        InputError: There are no such scans, they form no row of channels, or ``features`` lacks a model.
    """
    settings = arguments.instrument_of(config, instrument)
    arguments.require_output(output)
    features = arguments.as_flag("features", features)
    labelled = arguments.as_flag("labelled", labelled)
    with open_store(config) as db:
        excerpt = select(db, settings, batch, start, end, stream)
        listed = excerpts.valid_scans(db, excerpt)
        has_streams = any(scan.stream is not None for scan in listed)
        samples = (
            _labelled(db, settings, excerpt)
            if labelled
            else training_sets.as_samples(db, settings.name, listed)
        )
        _write(_rows(samples, _reader(db, settings, features), settings.name), has_streams, output)


def scans_table(
    config: Config,
    instrument: str,
    *,
    features: bool = False,
    batch: str | None = None,
    start: Moment = None,
    end: Moment = None,
    stream: str | None = None,
) -> dict[str, Any]:
    """Return the valid scans as columns, which ``pandas.DataFrame`` takes as they are.

    Args:
        config: The installation.
        instrument: The instrument's name.
        features: Return the channels that the active model's chain finds, in place of the raw values.
        batch: As for ``write_csv``.
        start: As for ``write_csv``.
        end: As for ``write_csv``.
        stream: As for ``write_csv``.

    Returns:
        Lists of the ``time`` in UTC, the ``stream``, the ``batch`` and the ``label`` that a person gave, then an
        array for each channel. A channel that has one of those four names gets the prefix ``channel``.

    Raises:
        InputError: There are no such scans, they form no row of channels, or ``features`` lacks a model.
    """
    settings = arguments.instrument_of(config, instrument)
    features = arguments.as_flag("features", features)
    table: dict[str, Any] = {"time": [], "stream": [], "batch": [], "label": []}
    values = []
    with open_store(config) as db:
        listed = excerpts.valid_scans(db, select(db, settings, batch, start, end, stream))
        samples = training_sets.as_samples(db, settings.name, listed)
        finder = BatchFinder(db, settings.name)
        for row in _rows(samples, _reader(db, settings, features), settings.name):
            assert row.scan.time
            table["time"].append(row.scan.time)
            table["stream"].append(row.scan.stream)
            table["batch"].append(finder.name_at(row.scan.stream, to_ms(row.scan.time)))
            table["label"].append(row.sample.label)
            values.append(row.values)
    names = [f"channel {name}" if name in table else name for name in row.channels]
    return table | dict(zip(names, np.array(values).T, strict=True))


def write_mzml(
    config: Config,
    instrument: str,
    output: TextIO,
    *,
    batch: str | None = None,
    start: Moment = None,
    end: Moment = None,
    stream: str | None = None,
) -> None:
    """Write the valid mass spectra as mzML, with the values that were stored.

    Args:
        config: The installation.
        instrument: The instrument's name.
        output: A file that is open for writing text.
        batch: As for ``write_csv``.
        start: As for ``write_csv``.
        end: As for ``write_csv``.
        stream: As for ``write_csv``.

    Raises:
        InputError: An argument is wrong, or no mass spectra are recorded.
    """
    settings = arguments.instrument_of(config, instrument)
    arguments.require_output(output)
    with open_store(config) as db:
        ids = _mass_spectra(db, select(db, settings, batch, start, end, stream))
        write_spectra(_still_stored(db, ids), output)


def _still_stored(db: Database, ids: Iterable[int]) -> Iterator[Scan]:
    for scan_id in ids:
        with suppress(scans.PrunedScanError):
            yield from scans.StoredScans(db, [scan_id])


def _mass_spectra(db: Database, excerpt: Excerpt) -> list[int]:
    listed = excerpts.valid_scans(db, excerpt)
    if ids := [scan.id for scan in listed if scan.technique in ("ms", "ptr-tof")]:
        return ids
    if not (listed or excerpt.is_everything):
        raise _no_scans(excerpt.instrument)
    raise InputError(
        f"{excerpt.instrument} has recorded no mass spectra, and mzML holds nothing else. Use --format features."
    )


def _labelled(db: Database, settings: InstrumentConfig, excerpt: Excerpt) -> Iterator[Sample]:
    recipe = recipe_for(settings, _first_bundle(db, settings.name))
    training_set = training_sets.from_labels(db, settings.name, recipe)
    for sample in training_set.samples:
        source = training_set.sources[sample.name]
        if excerpt.holds(source.period.stream, source.time_ms):
            yield sample


def _first_bundle(db: Database, instrument: str) -> Bundle | None:
    return next(iter(models.active_bundles(db, instrument).values()), None)


def _reader(db: Database, settings: InstrumentConfig, features: bool) -> _Reader:
    if not features:
        return raw_reader(db, settings)
    if bundle := _first_bundle(db, settings.name):
        return partial(_features, model=bundle.model)
    raise InputError(f"{settings.name} has no model, whose chain gives the features. Use --format scans.")


def raw_reader(db: Database, settings: InstrumentConfig) -> _Reader:
    """Return what gives the channels of the last of some scans. That raises ``InputError`` if there are none."""
    recipe = recipe_for(settings, _first_bundle(db, settings.name))
    return partial(_raw_channels, prepare=NamedChannels.preparer(recipe.chain))


def _features(run: Sequence[Scan], model: Model) -> tuple[Sequence[str], Floats]:
    *_, reading = map(model.chain.follow(), run)
    return model.chain.channels, reading.values


def _raw_channels(run: Sequence[Scan], prepare: Callable[[Scan], Scan]) -> tuple[Sequence[str], Floats]:
    scan = run[-1]
    if scan.technique == "ims":
        return [f"{ms:.6f} ms" for ms in scan.axes[0].values], scan.values
    if scan.technique not in ("ms", "table") or is_centroided(scan):
        raise InputError(
            "these scans are no row of channels. Use --format features, or mzml for mass spectra."
        )
    scan = prepare(scan)
    return scan.axes[0].channels or (), scan.values


def _rows(samples: Iterable[Sample], read: _Reader, instrument: str) -> Iterator[_Row]:
    """Yield at least one row, and all with the same channels."""
    header = None
    for sample in samples:
        try:
            run = list(sample.scans)
            row = _Row(sample, run[-1], *read(run))
        except InvalidScanError:
            continue
        if header is not None and row.channels != header:
            raise InputError(
                f"the channels change at {sample.name}, where the table ends. "
                "Use --format features, or export each part with --from and --to."
            )
        header = row.channels
        yield row
    if header is None:
        raise _no_scans(instrument)


def _no_scans(instrument: str) -> InputError:
    return InputError(
        f"{instrument} has no such scans. Record some, widen the period, and for --labelled label them."
    )


def _write(rows: Iterator[_Row], has_streams: bool, output: TextIO) -> None:
    first = next(rows)
    writer = csv.writer(output, lineterminator="\n")
    # It comes last, so that the channels are where programs that count columns expect them.
    stream_header = ["stream"] if has_streams else []
    writer.writerow(["sample", "label", "group", *map(as_cell, first.channels), *stream_header])
    for sample, scan, _, values in chain([first], rows):
        numbers = [value if np.isfinite(value) else None for value in values.tolist()]
        stream = [as_cell(scan.stream)] if has_streams else []
        writer.writerow([*map(as_cell, (sample.name, sample.label, sample.group)), *numbers, *stream])
