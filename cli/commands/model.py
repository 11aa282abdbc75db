"""``ionnose model``."""

from pathlib import Path
from typing import Annotated

import typer

from ...spectra.errors import InputError
from ..options import (
    ConfigPath,
    Instrument,
    Instruments,
    Json,
    chosen_instruments,
    client_for,
    one_instrument,
)
from ..output.console import print_json, print_table

app = typer.Typer(help="The model history.", no_args_is_help=True, rich_markup_mode=None)


@app.command("list")
def list_models(config: ConfigPath, instrument: Instruments = None, json: Json = False) -> None:
    """List every change of model. A star marks the one in force."""
    client = client_for(config)
    changes = [change for name in chosen_instruments(client, instrument) for change in client.history(name)]
    if json:
        for change in changes:
            print_json(change)
        return
    columns = ("model", "instrument", "quantity", "time", "action", "who", "reason")
    print_table(
        ("", *columns), (["*" * change["active"], *(change[c] for c in columns)] for change in changes)
    )


@app.command()
def show(
    source: Annotated[Path, typer.Argument(metavar="CONFIG|BUNDLE", show_default=False)],
    model: Annotated[str | None, typer.Argument(help="An id. By default, the model in force.")] = None,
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
            name = client.config.instrument(instrument).name
            model = next((change["model"] for change in client.history(name) if change["active"]), None)
            if model is None:
                raise InputError(f"{name} has no model in force. Give an id from `ionnose model list`.")
        bundle = client.bundle(model)
    if json:
        print_json(bundle_json(bundle))
    else:
        print_bundle(bundle)


@app.command()
def promote(
    config: ConfigPath,
    model: Annotated[
        str, typer.Argument(metavar="ID|BUNDLE", help="A stored model or a file.", show_default=False)
    ],
    instrument: Instrument = None,
) -> None:
    """Put a model in force, between two scans."""
    from ...models.bundle.bundle import Bundle

    client, name = one_instrument(config, instrument)
    print(f"{name} now uses {client.promote(name, Bundle.load(model) if Path(model).is_file() else model)}.")


@app.command()
def rollback(
    config: ConfigPath,
    instrument: Instrument = None,
    quantity: Annotated[str | None, typer.Option(metavar="NAME", help="By default, the classifier.")] = None,
) -> None:
    """Undo the last promotion."""
    client, name = one_instrument(config, instrument)
    print(f"{name} now uses {client.rollback(name, quantity) or 'no model'}.")
