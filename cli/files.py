"""Commands that read files and change nothing."""

from pathlib import Path
from typing import Annotated

import typer

from ..spectra.errors import InputError
from .options import GroupColumn, Json, LabelColumn
from .output import describe_result, print_json, print_table

File = Annotated[Path, typer.Argument(help="An instrument file or a table.", show_default=False)]


def predict(
    bundle: Annotated[Path, typer.Argument(help="A model.", show_default=False)],
    data: Annotated[
        list[Path], typer.Argument(help="Tables, manifests or instrument files.", show_default=False)
    ],
    label_column: LabelColumn = None,
    group_column: GroupColumn = None,
    json: Json = False,
) -> None:
    """Give one answer for each row of a table, or for each file."""
    import msgspec

    from ..drivers.files import read_samples
    from ..models.bundle import Bundle

    model = Bundle.load(bundle).model
    results = []
    for path in data:
        for sample in read_samples(path, label_column=label_column, group_column=group_column):
            try:
                results.append(
                    {"sample": sample.name, **msgspec.structs.asdict(model.predict(sample, strict=True))}
                )
            except InputError as error:
                raise InputError(f"{path}: {error}") from error
    if json:
        for result in results:
            print_json(result)
    else:
        print_table(("sample", "answer"), ((result["sample"], describe_result(result)) for result in results))


def inspect(file: File, json: Json = False) -> None:
    """Say what a file holds."""
    from ..drivers.files import read_scans
    from ..spectra.contents import describe

    contents = describe(read_scans(file))
    if json:
        print_json(contents)
        return
    print(f"{file}: {contents.technique}, {contents.spectra} spectra of {contents.points} points")
    for axis in contents.axes:
        print(f"{axis.name}: {axis.first:g} to {axis.last:g} {axis.unit}".rstrip())
    print(f"sum of intensities: {contents.intensity_sum:.10g} {contents.unit}".rstrip())
    for name, value in contents.conditions.items():
        print(f"{name}: {value}")
