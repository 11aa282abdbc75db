"""Commands for watching a fermentation: batches, streams, alarms and the dashboard."""

import re
import time
from pathlib import Path
from typing import Annotated, Any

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
from ..output.destination import replacing
from .run import POLL_S, stop_requests

batch = typer.Typer(
    help="Start, stop, mark, list and report on batches.", no_args_is_help=True, rich_markup_mode=None
)
alarm = typer.Typer(help="List, acknowledge and shelve alarms.", no_args_is_help=True, rich_markup_mode=None)

Name = Annotated[str, typer.Argument(show_default=False)]
At = Annotated[str, typer.Option(metavar="TIME", help="When it happened, if earlier than now.")]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Kept with the batch.", show_default=False)]
Process = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="What the vessel runs. Each process has its own trajectory."),
]
_GOOD = "`ionnose retrain` fits the reference trajectory to the good batches."
_BATCH_COLUMNS = ("instrument", "stream", "batch", "start", "stop", "good", "process", "note")
_ALARM_COLUMNS = (
    "time",
    "instrument",
    "stream",
    "alarm",
    "severity",
    "standing",
    "acknowledged",
    "shelved_until",
    "detail",
)
_SECONDS_IN = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


@batch.command()
def start(
    config: ConfigPath,
    name: Name,
    instrument: Instrument = None,
    stream: Stream = None,
    at: At = "now",
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Its end, if it is already over.")] = None,
    note: Note = "",
    process: Process = None,
) -> None:
    """Start a batch. Results carry its name until it is stopped."""
    client, instrument = one_instrument(config, instrument)
    started = client.start_batch(instrument, name, stream, at, note, until, process)
    sentence = "Batch {batch} ran from {start} to {stop}." if until else "Batch {batch} started at {start}."
    print(sentence.format(**started))
    _warn_if_unwatched(started)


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
    client, instrument = one_instrument(config, instrument)
    stopped = client.stop_batch(instrument, stream, at, good, note)
    print("Batch {batch} stopped at {stop}.".format(**stopped))


@batch.command()
def mark(
    config: ConfigPath,
    name: Name,
    instrument: Instrument = None,
    good: Annotated[bool | None, typer.Option("--good/--not-good", help=_GOOD, show_default=False)] = None,
    note: Note = "",
    process: Process = None,
) -> None:
    """Mark a batch as good or not, add a note to it, or name its process."""
    client, instrument = one_instrument(config, instrument)
    marked = client.mark_batch(instrument, name, good, note, process)
    verdict = "marked good" if marked["good"] else "not marked good"
    print(f"Batch {name} is {verdict}.")
    _warn_if_unwatched(marked)


def _warn_if_unwatched(batch: dict[str, Any]) -> None:
    if batch["process"] and batch["stop"] is None and not batch["has_trajectory"]:
        remark(
            f"Warning: the process {batch['process']} has no trajectory yet, so this batch is compared with none. "
            "If the name is mistyped, correct it with `ionnose batch mark --process`."
        )


@batch.command("list")
def list_batches(config: ConfigPath, instrument: Instruments = None, json: Json = False) -> None:
    """List the batches."""
    client = client_for(config)
    rows = [row for name in chosen_instruments(client, instrument) for row in client.batches(name)]
    print_rows(rows, _BATCH_COLUMNS, json)


@batch.command()
def report(
    config: ConfigPath,
    name: Name,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The file to write.", show_default=False)],
    instrument: Instrument = None,
) -> None:
    """Write a batch's record as one printable page."""
    from ...daemon.export.batch_report import render_batch_report

    client, instrument = one_instrument(config, instrument)
    with replacing(out, client.config) as file:
        file.write(render_batch_report(client.config, instrument, name))
    remark(f"The report is {out}.")


@alarm.command("list")
def list_alarms(config: ConfigPath, instrument: Instruments = None, json: Json = False) -> None:
    """List the active and the shelved alarms, and those that cleared before anyone acknowledged them."""
    client = client_for(config)
    rows = [row for name in chosen_instruments(client, instrument) for row in client.alarms(name)]
    print_rows(rows, _ALARM_COLUMNS, json)


@alarm.command()
def acknowledge(
    config: ConfigPath,
    name: Annotated[str | None, typer.Argument(help="By default, all.")] = None,
    instrument: Instrument = None,
    stream: Stream = None,
) -> None:
    """Acknowledge alarms. An active one stays listed until it clears."""
    client, instrument = one_instrument(config, instrument)
    count = client.acknowledge(instrument, name, stream)
    print(f"Acknowledged: {count}.")


@alarm.command()
def shelve(
    config: ConfigPath,
    name: Name,
    duration: Annotated[str, typer.Option("--for", metavar="DURATION", help="Such as 30m, 8h or 2d.")],
    instrument: Instrument = None,
    stream: Stream = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Why.", show_default=False)] = "",
) -> None:
    """Keep an alarm from calling anyone for a time. It comes back by itself if it is still active."""
    parts = re.fullmatch(r"(\d+(?:\.\d+)?) ?([a-z]+)", duration.strip().lower())
    if not parts or parts[2] not in _SECONDS_IN:
        raise InputError(f"--for is {duration!r}. Give a number and a unit, such as 90s, 30m, 8h or 2d.")
    client, instrument = one_instrument(config, instrument)
    until = client.shelve(instrument, name, float(parts[1]) * _SECONDS_IN[parts[2]], stream, note)
    print(f"{name} is shelved until {until}.")


@alarm.command()
def unshelve(config: ConfigPath, name: Name, instrument: Instrument = None, stream: Stream = None) -> None:
    """End an alarm's shelving early."""
    client, instrument = one_instrument(config, instrument)
    client.unshelve(instrument, name, stream)
    print(f"{name} is no longer shelved.")


def stream(config: ConfigPath, name: Name, instrument: Instrument = None) -> None:
    """Set the stream (vessel) that an instrument measures from now on."""
    client, instrument = one_instrument(config, instrument)
    client.set_stream(instrument, name)


def dashboard(
    daemons: Annotated[
        list[str] | None,
        typer.Argument(metavar="[HOST[:EVENTS:CONTROL]]...", help="By default, 127.0.0.1:5556:5557."),
    ] = None,
    listen: Annotated[str, typer.Option(metavar="ADDRESS")] = "127.0.0.1:8050",
    host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another host name that browsers may use.")
    ] = None,
    allow_unencrypted: Annotated[
        bool, typer.Option("--allow-unencrypted", help="Allow plain HTTP beyond loopback.")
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
    addresses = daemons or ["127.0.0.1"]
    public_keys = daemon_key or []
    expected_count = len(addresses) if key else 0
    if len(public_keys) != expected_count:
        raise InputError("Give --key, and one --daemon-key for each daemon; or neither.")
    key_pairs = [(public_key, key) for public_key in public_keys] if key else [None] * len(addresses)
    endpoints = [Endpoints.parse(address, keys) for address, keys in zip(addresses, key_pairs, strict=True)]
    with stop_requests() as stop_requested, serving(endpoints, settings) as url:
        remark(f"The dashboard is at {url}")
        while not stop_requested():
            time.sleep(POLL_S)
