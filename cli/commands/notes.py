"""``ionnose note``."""

from typing import Annotated

import typer

from ..options import (
    ConfigPath,
    Instrument,
    Instruments,
    Json,
    Stream,
    chosen_instruments,
    client_for,
    one_instrument,
)
from ..output.console import print_rows
from .monitoring import At

app = typer.Typer(help="Add, list and withdraw notes.", no_args_is_help=True, rich_markup_mode=None)

_COLUMNS = ("id", "time", "instrument", "stream", "who", "text")


@app.command()
def add(
    config: ConfigPath,
    text: Annotated[str, typer.Argument(help="What happened.", show_default=False)],
    instrument: Instrument = None,
    stream: Stream = None,
    at: At = "now",
) -> None:
    """Put a note on the timeline, such as a feed."""
    client, instrument = one_instrument(config, instrument)
    print("Note {id} is at {time}.".format(**client.note(instrument, text, stream, at)))


@app.command("list")
def list_notes(config: ConfigPath, instrument: Instruments = None, json: Json = False) -> None:
    """List the notes, oldest first."""
    client = client_for(config)
    rows = [note for name in chosen_instruments(client, instrument) for note in client.notes(name)]
    print_rows(rows, _COLUMNS, json)


@app.command()
def withdraw(
    config: ConfigPath,
    note_id: Annotated[int, typer.Argument(metavar="ID", help="From `ionnose note list`.")],
    instrument: Instrument = None,
) -> None:
    """Take a note off the timeline."""
    client, instrument = one_instrument(config, instrument)
    client.withdraw_note(instrument, note_id)
    print(f"Note {note_id} is withdrawn. The audit trail keeps it.")
