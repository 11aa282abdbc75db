"""Commands for daily operation: status, labels and resets."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ...daemon.protocol.alarm_text import describe_alarm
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
from ..output.console import describe_result, print_json, print_table, remark
from ..table_options import OF_VALUES, with_table_options
from .run import POLL_S, stop_requests
from .values import End, Start, import_values


def status(config: ConfigPath, json: Json = False) -> None:
    """Show the health and the alarms of each instrument. Exits with 1 if the daemon does not answer."""
    client = client_for(config)
    health = client.status().values()
    for instrument in health:
        try:
            instrument["alarms"] = client.alarms(instrument["instrument"])
        except InputError as error:
            # The health matters most when the store cannot be read.
            instrument["alarms"] = None
            remark(f"The alarms of {instrument['instrument']} cannot be listed: {error}")
    if json:
        for instrument in health:
            print_json(instrument)
        return
    columns = ("instrument", "state", "scans", "invalid", "dropped", "last_scan", "model", "detail")
    print_table(columns, ([instrument[column] for column in columns] for instrument in health))
    for cause in {instrument["store_error"] for instrument in health} - {None}:
        print(f"Storing fails: {cause}")
    for warning in {instrument["store_warning"] for instrument in health} - {None}:
        print(f"Warning: {warning}")
    for problem in {text for instrument in health for text in instrument.get("problems", {}).values()}:
        print(f"Warning: {problem}")
    for instrument in health:
        for alarm in instrument["alarms"] or ():
            print(_alarm_line(alarm))


def _alarm_line(alarm: dict[str, Any]) -> str:
    return f"{alarm['time']}  {describe_alarm(alarm)}"


def watch(
    config: ConfigPath,
    instrument: Instruments = None,
    after: Annotated[
        int | None, typer.Option(metavar="SEQ", min=0, help="Start after this stored label.")
    ] = None,
    json: Json = False,
    alarms: Annotated[
        bool, typer.Option("--alarms", help="With --json, print alarm events too. They have the key `alarm`.")
    ] = False,
) -> None:
    """Print the labels and the alarms as they are published."""
    client = client_for(config)
    # Programs that read the JSON take each line for a label, unless they ask for alarms.
    show = remark if json else partial(print, flush=True)
    with (
        stop_requests() as stop_requested,
        client.subscribe(instrument, after) as labels,
        client.subscribe(instrument, kind="alarm") as events,
    ):
        remark("Waiting for labels. Ctrl-C ends.")
        # Nothing may be recorded yet.
        with suppress(InputError):
            for name in chosen_instruments(client, instrument):
                for alarm in client.alarms(name):
                    remark(_alarm_line(alarm))
        while not stop_requested():
            if message := labels.receive(POLL_S):
                _print_label(message, json)
            while event := events.receive(0):
                if json and alarms:
                    print_json(event)
                else:
                    show(_alarm_line(event))


def _print_label(message: dict[str, Any], json: bool) -> None:
    if json:
        print_json(message)
    else:
        seq = message.get("seq", "(not stored)")
        source = "/".join(filter(None, [message["instrument"], message["stream"]]))
        print(f"{message['time']}  {source}  {seq}  {describe_result(message)}", flush=True)


@with_table_options(OF_VALUES)
def label(
    config: ConfigPath,
    label: Annotated[str | None, typer.Argument(help="The class of the scans.", show_default=False)] = None,
    start: Start = None,
    end: End = None,
    instrument: Instrument = None,
    stream: Stream = None,
    clear: Annotated[
        bool, typer.Option("--clear", help="Remove the period's labels and lab values.")
    ] = False,
    values: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Import timed reference values.")
    ] = None,
    json: Json = False,
    *,
    table: dict[str, Any],
) -> None:
    """Label recorded scans, or import reference values. A later label overrides an earlier one."""
    if values and not (label or start or end or clear):
        import_values(config, instrument, stream, values, table, json)
        return
    has_one_action = clear != (label is not None)
    if values or not has_one_action or start is None or end is None:
        raise InputError("Give --from and --to with either a LABEL or --clear; or give --values alone.")
    from ...daemon.times import to_utc_text
    from ...drivers.files.tables.options import TableOptions

    client, name = one_instrument(config, instrument)
    options = TableOptions(**table)
    start = to_utc_text(start, options.dates, options.repeated_hour)
    end = to_utc_text(end, options.dates, options.repeated_hour, is_end=True)
    reply = client.label(name, start, end, label, stream)
    if json:
        print_json({"instrument": name, "label": label, **reply})
    else:
        outcome = "now have no label" if clear else f"are labelled {label}"
        print(f"{reply['scans']} scans of {name}, from {reply['from']} to {reply['to']}, {outcome}.")
        if reply.get("withdrawn"):
            print(f"{reply['withdrawn']} lab values of that period are withdrawn too.")


def reset(
    config: ConfigPath,
    instrument: Instrument = None,
    drift: Annotated[
        bool, typer.Option("--drift", help="Instead, take the present response as the baseline for drift.")
    ] = False,
) -> None:
    """Clear a filament trip once its cause is fixed, so that the filament may be switched on again."""
    client, name = one_instrument(config, instrument)
    cleared = client.reset(name, drift)
    print(f"{name}: cleared: {cleared}" if cleared else f"{name} had no latched fault.")
