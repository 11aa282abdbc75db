"""``ionnose train``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ...spectra.errors import InputError
from ..options import Jobs, Json, check_destination
from ..output.console import print_json, progress_bar, remark
from ..table_options import OF_SAMPLES, with_table_options

_METHODS = (
    "auto; for classes artmap, lda, pls, pca-lda-knn, pda, forest, svm; for a target pls, mlp, rbf, gp."
)
_SELECTIONS = (
    "three-step (the default), vip, rf-rfe, sffs, correlation, mutual-information, rank-products or none."
)
_SCHEMES = "folds (the default), leave-one-out, bootstrap, or batch to train early and test late."


@with_table_options(OF_SAMPLES)
def train(
    data: Annotated[
        Path, typer.Argument(help="A table, or a manifest of instrument files.", show_default=False)
    ],
    out: Annotated[
        Path, typer.Option(metavar="BUNDLE", help="Where to write the model. The report goes beside it.")
    ],
    method: Annotated[str | None, typer.Option(metavar="M", help=_METHODS)] = None,
    select: Annotated[str | None, typer.Option(metavar="S", help=_SELECTIONS)] = None,
    max_features: Annotated[
        int | None, typer.Option(metavar="N", help="Maximum number of channels to select (20).")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The same seed gives the same model (0).")
    ] = None,
    quantity: Annotated[
        str | None, typer.Option(metavar="NAME", help="What the target is called in results.")
    ] = None,
    recipe: Annotated[
        Path | None, typer.Option(metavar="TOML", help="A recipe; options override it.")
    ] = None,
    validate: Annotated[bool, typer.Option(help="Estimate the accuracy on held-out groups.")] = True,
    validation: Annotated[str | None, typer.Option(metavar="SCHEME", help=_SCHEMES)] = None,
    repeats: Annotated[
        int | None, typer.Option(metavar="N", help="Repeats of the cross-validation, or bootstrap draws.")
    ] = None,
    permutations: Annotated[
        int | None, typer.Option(metavar="N", help="Permutation test: how many label shuffles.")
    ] = None,
    remove_outliers: Annotated[
        bool, typer.Option("--remove-outliers", help="Remove outliers; otherwise they are only reported.")
    ] = False,
    jobs: Jobs = 0,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    json: Json = False,
    *,
    table: dict[str, Any],
) -> None:
    """Train a model from files, and write a report on it."""
    from ...daemon.config.parsing import load_recipe, with_options
    from ...drivers.files import read_samples
    from ...models.recipe import Recipe

    options = {
        "method": method,
        "select": select,
        "max_features": max_features,
        "seed": seed,
        "quantity": quantity,
        "validation.scheme": validation,
        "validation.repeats": repeats,
        "validation.permutations": permutations,
        "remove_outliers": remove_outliers or None,
    }
    base_recipe = load_recipe(recipe) if recipe else Recipe()
    final_recipe = with_options(base_recipe, options)
    samples = read_samples(data, **table)
    check_destination(out, [data, recipe])
    report = out.with_name(f"{out.name}.html")

    from ...models import training
    from ..output.summary import bundle_json, print_bundle

    try:
        with progress_bar("Training") as progress:
            bundle = training.train(
                samples,
                final_recipe,
                validate=validate,
                jobs=jobs or -1,
                scheduler=scheduler,
                report=report,
                progress=progress,
            )
    except InputError as error:
        raise InputError(f"{data}: {error}") from error
    bundle.save(out)
    if json:
        print_json(bundle_json(bundle) | {"report": str(report)})
    else:
        print_bundle(bundle)
        remark(f"Saved as {out}. The report is {report}.")
