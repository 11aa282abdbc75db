"""``ionnose model``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...spectra.errors import InputError
from ..options import (
    ConfigPath,
    Instrument,
    Instruments,
    Json,
    ModelOrFile,
    bundle_or_id,
    chosen_instruments,
    client_for,
    one_instrument,
)
from ..output.console import print_json, print_table, remark
from ..output.destination import replacing
from . import shadow

if TYPE_CHECKING:
    from ...daemon.client import Client

app = typer.Typer(
    help="List, show, export, try out, promote and roll back models.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.add_typer(shadow.app, name="shadow")


@app.command("list")
def list_models(config: ConfigPath, instrument: Instruments = None, json: Json = False) -> None:
    """List every change of model. A star marks the active one."""
    client = client_for(config)
    changes = [change for name in chosen_instruments(client, instrument) for change in client.history(name)]
    if json:
        for change in changes:
            print_json(change)
        return
    columns = ("model", "instrument", "quantity", "time", "action", "who", "reason")
    rows = []
    for change in changes:
        star = "*" if change["active"] else ""
        rows.append([star, *(change[column] for column in columns)])
    print_table(("", *columns), rows)


@app.command()
def show(
    source: Annotated[Path, typer.Argument(metavar="CONFIG|BUNDLE", show_default=False)],
    model: Annotated[str | None, typer.Argument(help="An id. By default, the active model.")] = None,
    instrument: Instrument = None,
    json: Json = False,
) -> None:
    """Describe a stored model, or a bundle file."""
    from ...models.bundle.bundle import Bundle
    from ..output.summary import bundle_json, print_bundle

    if source.suffix.lower() != ".toml" and model is None and instrument is None:
        bundle = Bundle.load(source)
    else:
        client = client_for(source)
        if model is None:
            model = _active_model(client, client.config.instrument(instrument).name)
        bundle = client.bundle(model)
    if json:
        print_json(bundle_json(bundle))
    else:
        print_bundle(bundle)


@app.command()
def export(
    config: ConfigPath,
    out: Annotated[Path, typer.Option(metavar="BUNDLE", help="The file to write.", show_default=False)],
    model: Annotated[str | None, typer.Argument(metavar="[ID]", help="By default, the active model.")] = None,
    instrument: Instrument = None,
    quantity: Annotated[
        str | None, typer.Option(metavar="NAME", help="Take this quantity's active model.")
    ] = None,
) -> None:
    """Save a stored model as a bundle file."""
    from ...daemon.export.models import active_bundle

    if model is not None and quantity is not None:
        raise InputError("an id and --quantity each choose a model. Give only one.")
    client = client_for(config)
    if model is None:
        bundle = active_bundle(client.config, client.config.instrument(instrument).name, quantity)
    else:
        bundle = client.bundle(model)
    with replacing(out, client.config, binary=True) as file:
        file.write(bundle.data)
    remark(f"Saved {bundle.id}, a model of {bundle.model.quantity or 'classes'}, as {out}.")


def _active_model(client: "Client", instrument: str) -> str:
    for change in client.history(instrument):
        if change["active"]:
            return str(change["model"])
    raise InputError(f"{instrument} has no active model. Give an id from `ionnose model list`.")


@app.command()
def promote(
    config: ConfigPath,
    model: ModelOrFile,
    instrument: Instrument = None,
) -> None:
    """Make a model the active one, between two scans."""
    client, name = one_instrument(config, instrument)
    model_id = client.promote(name, bundle_or_id(model))
    print(f"{name} now uses {model_id}.")


@app.command()
def rollback(
    config: ConfigPath,
    instrument: Instrument = None,
    quantity: Annotated[str | None, typer.Option(metavar="NAME", help="By default, the classifier.")] = None,
) -> None:
    """Undo the last promotion."""
    client, name = one_instrument(config, instrument)
    model_id = client.rollback(name, quantity)
    print(f"{name} now uses {model_id or 'no model'}.")
