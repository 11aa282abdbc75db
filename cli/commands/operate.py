"""Commands for an installation at work."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ...spectra.errors import InputError
from ..options import (
    ConfigPath,
    Instrument,
    Instruments,
    Jobs,
    Json,
    Stream,
    chosen_instruments,
    client_for,
    one_instrument,
)
from ..output.console import describe_result, print_json, print_table, progress_bar, remark
from ..table_options import OF_VALUES, with_table_options
from .run import stop_requests

_TIME = "Such as 2026-01-05T09:30 (local), 2026-01-05T09:30Z (UTC), or now."


def status(config: ConfigPath, json: Json = False) -> None:
    """Show the health of each instrument. Exits with 1 if the daemon does not answer."""
    health = client_for(config).status().values()
    if json:
        for instrument in health:
            print_json(instrument)
        return
    columns = ("instrument", "state", "scans", "invalid", "dropped", "last_scan", "model", "detail")
    print_table(columns, ([instrument[column] for column in columns] for instrument in health))
    for error in {instrument["store_error"] for instrument in health} - {None}:
        print(f"Storing fails: {error}")
    for warning in {instrument["store_warning"] for instrument in health} - {None}:
        print(f"Warning: {warning}")
    for problem in {text for instrument in health for text in instrument.get("problems", {}).values()}:
        print(f"Warning: {problem}")


def watch(
    config: ConfigPath,
    instrument: Instruments = None,
    after: Annotated[
        int | None, typer.Option(metavar="SEQ", min=0, help="Start after this stored label.")
    ] = None,
    json: Json = False,
) -> None:
    """Print the labels as they are published."""
    with stop_requests() as stop_requested, client_for(config).subscribe(instrument, after) as labels:
        remark("Waiting for labels. Ctrl-C ends.")
        while not stop_requested():
            if (message := labels.receive(0.2)) is None:
                continue
            if json:
                print_json(message)
            else:
                seq = message.get("seq", "(not stored)")
                print(
                    message["time"],
                    message["instrument"],
                    seq,
                    describe_result(message),
                    sep="  ",
                    flush=True,
                )


@with_table_options(OF_VALUES)
def label(
    config: ConfigPath,
    label: Annotated[str | None, typer.Argument(help="What the scans were.", show_default=False)] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help=_TIME)] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Both ends are included.")] = None,
    instrument: Instrument = None,
    stream: Stream = None,
    clear: Annotated[bool, typer.Option("--clear", help="Take the period's labels away.")] = False,
    values: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Import timed reference values.")
    ] = None,
    json: Json = False,
    *,
    table: dict[str, Any],
) -> None:
    """Say what recorded scans were. A later label overrides an earlier one."""
    if values and not (label or start or end or clear):
        _import_values(config, instrument, stream, values, table, json)
        return
    if values or clear == (label is not None) or start is None or end is None:
        raise InputError("Give --from and --to with either a LABEL or --clear; or give --values alone.")
    from ...daemon.times import settled
    from ...drivers.files.tables.options import TableOptions

    (client, name), options = one_instrument(config, instrument), TableOptions(**table)
    start, end = (settled(time, options.dates, options.repeated_hour) for time in (start, end))
    reply = client.label(name, start, end, label, stream)
    if json:
        print_json({"instrument": name, "label": label, **reply})
    else:
        done = "now have no label" if clear else f"are labelled {label}"
        print(f"{reply['scans']} scans of {name}, from {reply['from']} to {reply['to']}, {done}.")


def _import_values(
    config: Path, instrument: str | None, stream: str | None, path: Path, table: dict[str, Any], json: bool
) -> None:
    client, name = one_instrument(config, instrument)
    reply = client.import_values(name, path, stream, **table)
    if json:
        print_json({"instrument": name, **reply})
    else:
        print(
            f"{reply['values']} values of {', '.join(reply['quantities'])} are stored for {name}; "
            f"{reply['near_a_scan']} are within ten minutes of a scan."
        )


def retrain(config: ConfigPath, instrument: Instruments = None, jobs: Jobs = 1, json: Json = False) -> None:
    """Rerun the selection on the labelled scans and reference values, and promote each result if it is no worse."""
    from ..priority import yield_to_daemon

    client = client_for(config)
    names = chosen_instruments(client, instrument)
    yield_to_daemon()

    from ...daemon.retraining import job, trajectory
    from ..output.summary import print_retraining

    problems = []
    for name in names:
        for quantity in (None, *job.quantities_to_retrain(client.config, name)):
            try:
                with progress_bar(f"Retraining {name}") as progress:
                    result = job.retrain(client.config, name, quantity, jobs=jobs or -1, progress=progress)
            except InputError as error:
                problems.append(f"{name}{f' ({quantity})' * bool(quantity)} was not retrained: {error}")
            else:
                print_retraining(client, name, quantity, result, json)
        try:
            if said := trajectory.relearn_trajectory(client.config, name):
                (remark if json else print)(f"{name}: {said}.")
        except InputError as error:
            problems.append(f"{name} has no new trajectory: {error}")
    if problems:
        raise InputError("\n".join(problems))


def reset(
    config: ConfigPath,
    instrument: Instrument = None,
    drift: Annotated[
        bool, typer.Option("--drift", help="Take the present response as the usual one instead.")
    ] = False,
) -> None:
    """Say that the cause of a filament trip is mended, so that it may be lit again."""
    client, name = one_instrument(config, instrument)
    cleared = client.reset(name, drift)
    print(f"{name}: cleared: {cleared}" if cleared else f"{name} had no latched fault.")
