"""Trying out the receivers of notifications."""

import sys

import typer

from ..options import ConfigPath, Json
from ..output.console import print_json

app = typer.Typer(help="Try out notifications.", no_args_is_help=True, rich_markup_mode=None)


@app.command("test")
def send_test(config: ConfigPath, json: Json = False) -> None:
    """Send a test message to each receiver, and one heartbeat. Exits with 1 if any does not arrive."""
    from ...daemon.checks import send_test_notification
    from ...daemon.config.loader import load_config

    findings = send_test_notification(load_config(config))
    for finding in findings:
        if json:
            print_json(finding._asdict())
        else:
            print(finding.detail, file=sys.stdout if finding.ok else sys.stderr)
    if not all(finding.ok for finding in findings):
        raise typer.Exit(1)
