"""``ionnose export``."""

import sys
from contextlib import AbstractContextManager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...spectra.errors import InputError
from ..options import ConfigPath, Instrument, one_instrument
from ..output.console import progress_bar, remark
from ..output.destination import replacing

if TYPE_CHECKING:
    from ...daemon.config.loader import Config

_FORMATS = (
    "Results as csv, as xlsx for Excel, or as jsonl for the published bodies; scans or features as a table for "
    "train; mzml. If left out, the ending of --out may tell."
)
_TO = "Up to and including this time. A date alone includes that day."


class Format(StrEnum):
    CSV = "csv"
    XLSX = "xlsx"
    JSONL = "jsonl"
    SCANS = "scans"
    FEATURES = "features"
    MZML = "mzml"


_BY_SUFFIX = {".xlsx": Format.XLSX, ".jsonl": Format.JSONL, ".mzml": Format.MZML}


def export(
    context: typer.Context,
    config: ConfigPath,
    instrument: Instrument = None,
    format: Annotated[Format, typer.Option(help=_FORMATS)] = Format.CSV,
    labelled: Annotated[bool, typer.Option("--labelled", help="Only the scans that retrain uses.")] = False,
    batch: Annotated[str | None, typer.Option(metavar="NAME", help="Only this batch.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="From this time on.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help=_TO)] = None,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="Only this stream (vessel).")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="By default, standard output.")] = None,
) -> None:
    """Write out stored results or scans, such as a batch's."""
    from ...daemon.export import write_csv, write_jsonl, write_mzml, write_table, write_xlsx
    from ...daemon.export.results import has_results

    source = context.get_parameter_source("format")
    is_given = source is not None and source.name != "DEFAULT"
    format = _chosen_format(format if is_given else None, out)
    is_table = format in (Format.SCANS, Format.FEATURES)
    if labelled and not is_table:
        raise InputError("--labelled is for tables. Add --format scans or --format features.")
    client, name = one_instrument(config, instrument)
    part: dict[str, Any] = {"batch": batch, "start": start, "end": end, "stream": stream}
    with _opened(out, client.config, format) as file:
        if is_table:
            features = format is Format.FEATURES
            write_table(client.config, name, file, features=features, labelled=labelled, **part)
        elif format is Format.XLSX:
            with progress_bar("Exporting") as progress:
                write_xlsx(client.config, name, file, progress=progress, **part)
        else:
            writers = {Format.CSV: write_csv, Format.JSONL: write_jsonl, Format.MZML: write_mzml}
            writers[format](client.config, name, file, **part)
    # The formats of scans refuse an empty selection.
    if format in (Format.CSV, Format.JSONL, Format.XLSX) and not has_results(client.config, name, **part):
        cure = " Check --from, --to, --batch and --stream." if any(part.values()) else ""
        remark(f"The export is empty: {name} has no such results.{cure}")


def _chosen_format(given: Format | None, out: Path | None) -> Format:
    implied = _BY_SUFFIX.get(out.suffix.lower()) if out else None
    if implied is Format.XLSX and given not in (None, implied):
        raise InputError(
            f"--format {given} is text, which Excel would refuse as {out}. Give --out another ending."
        )
    return given or implied or Format.CSV


def _opened(out: Path | None, config: "Config", format: Format) -> AbstractContextManager[Any]:
    if out:
        return replacing(out, config, binary=format is Format.XLSX)
    if format is not Format.XLSX:
        return nullcontext(sys.stdout)
    if sys.stdout.isatty():
        raise InputError("a workbook cannot be shown in a terminal. Add --out results.xlsx.")
    return nullcontext(sys.stdout.buffer)
