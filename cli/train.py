"""``ionnose train``."""

from pathlib import Path
from typing import Annotated

import typer

from ..spectra.errors import InputError
from .options import GroupColumn, Jobs, Json, LabelColumn
from .output import print_json, progress_bar, remark


def train(
    data: Annotated[
        Path, typer.Argument(help="A table, or a manifest of instrument files.", show_default=False)
    ],
    out: Annotated[
        Path, typer.Option(metavar="BUNDLE", help="Where to write the model.", show_default=False)
    ],
    method: Annotated[str | None, typer.Option(metavar="M", help="artmap (the default) or lda.")] = None,
    select: Annotated[str | None, typer.Option(metavar="S", help="three-step (the default) or none.")] = None,
    max_features: Annotated[int | None, typer.Option(metavar="N", help="Most channels to keep (20).")] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The same seed gives the same model (0).")
    ] = None,
    recipe: Annotated[
        Path | None, typer.Option(metavar="TOML", help="A recipe; options override it.")
    ] = None,
    validate: Annotated[bool, typer.Option(help="Estimate the accuracy on held-out groups.")] = True,
    label_column: LabelColumn = None,
    group_column: GroupColumn = None,
    jobs: Jobs = 0,
    json: Json = False,
) -> None:
    """Train a model from files."""
    from ..daemon.toml_file import load_recipe, with_options
    from ..drivers.files import read_samples
    from ..models.recipe import Recipe

    chosen = with_options(
        load_recipe(recipe) if recipe else Recipe(),
        method=method,
        select=select,
        max_features=max_features,
        seed=seed,
    )
    samples = read_samples(data, label_column=label_column, group_column=group_column)
    _check_destination(out, [data, recipe])

    from ..models import training
    from .summary import bundle_json, print_bundle

    try:
        with progress_bar("Training") as progress:
            bundle = training.train(samples, chosen, validate=validate, jobs=jobs or -1, progress=progress)
    except InputError as error:
        raise InputError(f"{data}: {error}") from error
    bundle.save(out)
    if json:
        print_json(bundle_json(bundle))
    else:
        print_bundle(bundle)
        remark(f"Saved as {out}.")


def _check_destination(out: Path, inputs: list[Path | None]) -> None:
    """Fail now rather than after the training."""
    if out.is_dir() or not out.parent.is_dir():
        problem = "is a folder" if out.is_dir() else "is in a folder that does not exist"
        raise InputError(f"--out {out} {problem}. Give the path of a file, such as nose.model.")
    if out.exists() and any(path and out.samefile(path) for path in inputs):
        raise InputError(f"--out {out} would overwrite the input. Give another name, such as nose.model.")
