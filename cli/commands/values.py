"""``ionnose values``: the reference values from the lab, and how the models agree with them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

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
from ..output.console import print_json, print_rows, remark
from ..table_options import OF_VALUES, with_table_options

app = typer.Typer(
    help="Import, list and withdraw lab values, and compare the models with them.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Start = Annotated[
    str | None,
    typer.Option(
        "--from", metavar="TIME", help="Such as 2026-01-05T09:30 (local), 2026-01-05T09:30Z (UTC), or now."
    ),
]
End = Annotated[
    str | None,
    typer.Option("--to", metavar="TIME", help="Both ends are included; a date alone includes that day."),
]

_IMPORT_COLUMNS = ("instrument", "import", "time", "who", "source", "streams", "quantities", "from", "to")
_COUNT_COLUMNS = ("active", "replaced", "withdrawn")
_SERIES_COLUMNS = ("instrument", "stream", "quantity", "model", "samples")
_ERROR_COLUMNS = ("rmse", "bias", "median_error")


@app.command("import")
@with_table_options(OF_VALUES)
def import_table(
    config: ConfigPath,
    path: Annotated[Path, typer.Argument(metavar="TABLE", show_default=False)],
    instrument: Instrument = None,
    stream: Stream = None,
    json: Json = False,
    *,
    table: dict[str, Any],
) -> None:
    """Import a table with a time column, and a column for each quantity."""
    import_values(config, instrument, stream, path, table, json)


def import_values(
    config: Path, instrument: str | None, stream: str | None, path: Path, table: dict[str, Any], json: bool
) -> None:
    client, name = one_instrument(config, instrument)
    reply = client.import_values(name, path, stream, **table)
    if json:
        print_json({"instrument": name, **reply})
        return
    print(
        f"{reply['values']} values of {', '.join(reply['quantities'])} are stored for {name}; "
        f"{reply['near_a_scan']} are within ten minutes of a scan."
    )
    if reply["unchanged"]:
        print(f"{reply['unchanged']} of them were stored already, and count once.")
    if reply["replaced"]:
        print(f"They replace {reply['replaced']} stored earlier for the same samples.")
    if reply["import"]:
        print(f"This is import {reply['import']}. `ionnose values withdraw` takes it back.")
    for note in reply["notes"]:
        remark(f"Note: {note}")
    if reply["agreement"]:
        print()
        _print_agreement([{"instrument": name, **row} for row in reply["agreement"]])


@app.command("list")
def list_imports(config: ConfigPath, instrument: Instruments = None, json: Json = False) -> None:
    """List the imports, and how many of each one's values still count."""
    client = client_for(config)
    rows = [row for name in chosen_instruments(client, instrument) for row in client.value_imports(name)]
    if not json:
        rows = [row | {key: ", ".join(row[key]) for key in ("streams", "quantities")} for row in rows]
    print_rows(rows, (*_IMPORT_COLUMNS, *_COUNT_COLUMNS), json)


@app.command()
def withdraw(
    config: ConfigPath,
    number: Annotated[
        int | None, typer.Argument(metavar="[IMPORT]", help="Its number in `ionnose values list`.")
    ] = None,
    start: Start = None,
    end: End = None,
    quantity: Annotated[str | None, typer.Option(metavar="NAME", help="Only this quantity.")] = None,
    instrument: Instrument = None,
    stream: Stream = None,
    json: Json = False,
) -> None:
    """Withdraw an import, or the values of a period. Retraining no longer uses them."""
    client, name = one_instrument(config, instrument)
    reply = client.withdraw_values(name, number, start=start, end=end, stream=stream, quantity=quantity)
    if json:
        print_json({"instrument": name, **reply})
        return
    print(f"{reply['withdrawn']} values of {name} are withdrawn.")
    if reply["restored"]:
        print(f"{reply['restored']} that they had replaced count again.")
    print("A model that was trained on them stays active until you retrain or roll it back.")


@app.command()
def compare(config: ConfigPath, instrument: Instruments = None, json: Json = False) -> None:
    """Show the error and bias of each active model against the latest lab values."""
    client = client_for(config)
    rows = [row for name in chosen_instruments(client, instrument) for row in client.compare_values(name)]
    if not rows:
        remark("No lab value was sampled while an active model of its quantity was running.")
    elif json:
        print_rows(rows, (), json)
    else:
        _print_agreement(rows)


def _print_agreement(rows: Sequence[Mapping[str, Any]]) -> None:
    rounded = [{**row, **{key: f"{row[key]:.3g}" for key in _ERROR_COLUMNS}} for row in rows]
    print_rows(rounded, (*_SERIES_COLUMNS, *_ERROR_COLUMNS, "within_interval", "unknown"), json=False)
    for row in rows:
        if row["off"]:
            place = row["stream"] or row["instrument"]
            print(
                f"Alarm: the model of {row['quantity']} has gone off on {place}. Check the values, then retrain."
            )
