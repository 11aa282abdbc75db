"""``ionnose model shadow``."""

from typing import Annotated, Any

import typer

from ..help import SectionedGroup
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
from ..output.console import print_json, print_table

app = typer.Typer(
    cls=SectionedGroup,
    help="Run a candidate beside the active model, and see where they disagree.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@app.command()
def start(
    config: ConfigPath,
    model: ModelOrFile,
    instrument: Instrument = None,
) -> None:
    """Run a candidate on the scans from now on. It changes no label, state or alarm."""
    client, name = one_instrument(config, instrument)
    model_id = client.start_shadow(name, bundle_or_id(model))
    print(f"{model_id} now runs in the shadow on {name}. See `ionnose model shadow show {config}`.")


@app.command()
def stop(
    config: ConfigPath,
    instrument: Instrument = None,
    quantity: Annotated[str | None, typer.Option(metavar="NAME", help="By default, the classifier.")] = None,
) -> None:
    """Stop a candidate without promoting it."""
    client, name = one_instrument(config, instrument)
    print(f"{client.stop_shadow(name, quantity)} no longer runs on {name}.")


@app.command()
def show(config: ConfigPath, instrument: Instruments = None, json: Json = False) -> None:
    """Count the scans on which each candidate disagreed with the active model, and list the latest."""
    client = client_for(config)
    reports = [report for name in chosen_instruments(client, instrument) for report in client.shadows(name)]
    if not reports and not json:
        print("No candidate has run. Start one with `ionnose model shadow start`.")
    for report in reports:
        if json:
            print_json(report)
        else:
            _print_report(report)


def _print_report(report: dict[str, Any]) -> None:
    subject = report["instrument"] + (f" ({report['quantity']})" if report["quantity"] else "")
    state = "running" if report["running"] else "ended"
    print(
        f"{subject}: {report['model']} ({state}) disagreed on {report['disagreed']} of {report['compared']} scans."
    )
    if report["skipped"]:
        print(f"It was too slow for {report['skipped']} more.")
    if not report["disagreements"]:
        return
    columns = ("from", "to", "stream", "scans")
    rows = (
        [*(period[column] for column in columns), _describe(period["active"]), _describe(period["candidate"])]
        for period in report["disagreements"]
    )
    print_table((*columns, "active", "candidate"), rows)
    print("Label these periods and retrain, or promote the candidate if it was right.")


def _describe(answer: dict[str, Any]) -> str:
    if answer["status"] != "ok":
        return str(answer["status"])
    return str(answer["label"]) if answer["value"] is None else f"{answer['value']:.4g}"
