"""``ionnose export``."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from ...spectra.errors import InputError
from ..options import ConfigPath, Instrument, one_instrument

_FORMATS = "Results as csv, or jsonl for the published bodies; scans or features as a table for train; mzml."


class Format(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"
    SCANS = "scans"
    FEATURES = "features"
    MZML = "mzml"


def export(
    config: ConfigPath,
    instrument: Instrument = None,
    format: Annotated[Format, typer.Option(help=_FORMATS)] = Format.CSV,
    labelled: Annotated[bool, typer.Option("--labelled", help="Only the scans that retrain uses.")] = False,
) -> None:
    """Write an instrument's stored results or scans to standard output."""
    from ...daemon.export.results import write_csv, write_jsonl
    from ...daemon.export.scans import write_mzml, write_table

    client, name = one_instrument(config, instrument)
    if format in (Format.SCANS, Format.FEATURES):
        write_table(client.config, name, sys.stdout, features=format is Format.FEATURES, labelled=labelled)
    elif labelled:
        raise InputError("--labelled is for tables. Add --format scans or --format features.")
    else:
        writers = {Format.CSV: write_csv, Format.JSONL: write_jsonl, Format.MZML: write_mzml}
        writers[format](client.config, name, sys.stdout)
