"""Commands that read files and change nothing."""

from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from ...spectra.errors import InputError, InvalidScanError
from ..options import Json
from ..output.console import describe_result, print_json, print_table, remark
from ..table_options import OF_SAMPLES, with_table_options

File = Annotated[Path, typer.Argument(help="An instrument file or a table.", show_default=False)]
Plot = Annotated[Path | None, typer.Option(metavar="IMAGE", help="Also draw it, as .png, .svg or .pdf.")]


@with_table_options(OF_SAMPLES)
def predict(
    bundle: Annotated[Path, typer.Argument(help="A model bundle.", show_default=False)],
    data: Annotated[
        list[Path], typer.Argument(help="Tables, manifests or instrument files.", show_default=False)
    ],
    json: Json = False,
    *,
    table: dict[str, Any],
) -> None:
    """Predict the class or quantity of each row of a table, or of each file."""
    import msgspec

    from ...drivers.files import read_samples
    from ...models.bundle.bundle import Bundle

    model = Bundle.load(bundle).model
    results = []
    for path in data:
        for sample in read_samples(path, **table):
            try:
                prediction = model.predict(sample, strict=True)
            except InputError as error:
                raise InputError(f"{path}: {error}") from error
            results.append({"sample": sample.name, **msgspec.structs.asdict(prediction)})
    if json:
        for result in results:
            print_json(result)
    else:
        print_table(
            ("sample", "prediction"), ((result["sample"], describe_result(result)) for result in results)
        )


@with_table_options(OF_SAMPLES)
def inspect(file: File, plot: Plot = None, json: Json = False, *, table: dict[str, Any]) -> None:
    """Describe a file: its technique, axes and conditions."""
    from ...drivers.files import read_samples
    from ...spectra.contents import describe

    scans = [sample.scans for sample in read_samples(file, **table)]
    contents = describe(chain.from_iterable(scans))
    if plot:
        from ..output.plots import plot_file

        plot_file(chain.from_iterable(scans), file, plot)
    if json:
        print_json(contents)
        return
    print(f"{file}: {contents.technique}, {contents.spectra} spectra of {contents.points} points")
    for axis in contents.axes:
        print(f"{axis.name}: {axis.first:g} to {axis.last:g} {axis.unit}".rstrip())
    print(f"sum of intensities: {contents.intensity_sum:.10g} {contents.unit}".rstrip())
    for name, value in contents.conditions.items():
        print(f"{name}: {value}")


def peaks(
    file: File,
    recipe: Annotated[Path | None, typer.Option(metavar="TOML", help="A recipe, for its chain.")] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """List a file's peaks, the strongest first."""
    from ...daemon.config.parsing import load_recipe
    from ...drivers.files.formats import FileScans
    from ...spectra.peak_table import find_peaks

    scans = FileScans(file)
    chain_recipe = load_recipe(recipe).chain if recipe else None
    try:
        table = find_peaks(scans, chain_recipe)
    except InvalidScanError as error:
        raise InputError(f"{file}: {error}.") from error
    if plot:
        from ..output.plots import plot_peaks

        plot_peaks(table, file.name, plot)
    for line in table.remarks:
        remark(f"{file}: {line}")
    if json:
        for row in table.rows:
            print_json(row)
    elif table.rows:
        rows = ([_format_cell(cell) for cell in row.values()] for row in table.rows)
        print_table(list(table.rows[0]), rows)


def _format_cell(cell: object) -> object:
    return f"{cell:.7g}" if isinstance(cell, float) else cell
