"""Commands for watching a fermentation: batches, streams, alarms and the dashboard."""

import time
from typing import Annotated

import typer

from ...spectra.errors import InputError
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
from ..output.console import print_rows, remark
from .run import stop_requests

batch = typer.Typer(help="Batches, and which of them were good.", no_args_is_help=True, rich_markup_mode=None)
alarm = typer.Typer(help="Alarms.", no_args_is_help=True, rich_markup_mode=None)

Name = Annotated[str, typer.Argument(show_default=False)]
At = Annotated[str, typer.Option(metavar="TIME", help="If it was earlier.")]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Kept with the batch.", show_default=False)]
_GOOD = "Good batches teach `ionnose retrain` the normal course."
_BATCH_COLUMNS = ("instrument", "stream", "batch", "start", "stop", "good", "note")


@batch.command()
def start(
    config: ConfigPath,
    name: Name,
    instrument: Instrument = None,
    stream: Stream = None,
    at: At = "now",
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Its end, if it is already over.")] = None,
    note: Note = "",
) -> None:
    """Start a batch. Results carry its name until it is stopped."""
    client, own = one_instrument(config, instrument)
    started = client.start_batch(own, name, stream, at, note, until)
    sentence = "Batch {batch} ran from {start} to {stop}." if until else "Batch {batch} started at {start}."
    print(sentence.format(**started))


@batch.command()
def stop(
    config: ConfigPath,
    instrument: Instrument = None,
    stream: Stream = None,
    at: At = "now",
    good: Annotated[bool, typer.Option("--good", help=_GOOD)] = False,
    note: Note = "",
) -> None:
    """Stop the batch that is running."""
    client, own = one_instrument(config, instrument)
    print("Batch {batch} stopped at {stop}.".format(**client.stop_batch(own, stream, at, good, note)))


@batch.command()
def mark(
    config: ConfigPath,
    name: Name,
    instrument: Instrument = None,
    good: Annotated[bool | None, typer.Option("--good/--not-good", help=_GOOD, show_default=False)] = None,
    note: Note = "",
) -> None:
    """Say later whether a batch was good, or add a note to it."""
    client, own = one_instrument(config, instrument)
    print(f"Batch {name} is {'' if client.mark_batch(own, name, good, note)['good'] else 'not '}marked good.")


@batch.command("list")
def list_batches(config: ConfigPath, instrument: Instruments = None, json: Json = False) -> None:
    """List the batches."""
    client = client_for(config)
    print_rows(
        [row for name in chosen_instruments(client, instrument) for row in client.batches(name)],
        _BATCH_COLUMNS,
        json,
    )


@alarm.command("list")
def list_alarms(config: ConfigPath, instrument: Instruments = None, json: Json = False) -> None:
    """List the alarms that stand, and those that cleared and were never acknowledged."""
    client = client_for(config)
    rows = [row for name in chosen_instruments(client, instrument) for row in client.alarms(name)]
    print_rows(rows, ("time", "instrument", "stream", "alarm", "standing", "acknowledged", "detail"), json)


@alarm.command()
def acknowledge(
    config: ConfigPath,
    name: Annotated[str | None, typer.Argument(help="By default, all.")] = None,
    instrument: Instrument = None,
) -> None:
    """Say that an alarm has been seen."""
    client, own = one_instrument(config, instrument)
    print(f"Acknowledged: {client.acknowledge(own, name)}.")


def stream(config: ConfigPath, name: Name, instrument: Instrument = None) -> None:
    """Say which stream an instrument is on from now."""
    client, own = one_instrument(config, instrument)
    client.set_stream(own, name)


def dashboard(
    daemons: Annotated[
        list[str] | None,
        typer.Argument(metavar="[HOST[:EVENTS:CONTROL]]...", help="By default, 127.0.0.1:5556:5557."),
    ] = None,
    listen: Annotated[str, typer.Option(metavar="ADDRESS")] = "127.0.0.1:8050",
    host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A further name that browsers may use.")
    ] = None,
    allow_unencrypted: Annotated[
        bool, typer.Option("--allow-unencrypted", help="To listen beyond loopback.")
    ] = False,
    key: Annotated[
        str | None, typer.Option(metavar="FILE", help="This PC's .key_secret, for daemons with keys.")
    ] = None,
    daemon_key: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="The .key of each daemon, in order.")
    ] = None,
) -> None:
    """Serve the dashboard for one or more daemons, on any PC."""
    from ...daemon.config.settings import Dashboard
    from ...daemon.dashboard.web import serving
    from ...daemon.protocol.endpoints import Endpoints

    try:
        settings = Dashboard(listen, tuple(host or ()), allow_unencrypted)
    except ValueError as error:
        raise InputError(f"--{error}.") from error
    daemons, publics = daemons or ["127.0.0.1"], daemon_key or []
    if len(publics) != (len(daemons) if key else 0):
        raise InputError("Give --key, and one --daemon-key for each daemon; or neither.")
    keys = [(public, key) for public in publics] if key else [None] * len(daemons)
    endpoints = [Endpoints.parse(address, own) for address, own in zip(daemons, keys, strict=True)]
    with stop_requests() as stop_requested, serving(endpoints, settings) as url:
        remark(f"The dashboard is at {url}")
        while not stop_requested():
            time.sleep(0.2)
