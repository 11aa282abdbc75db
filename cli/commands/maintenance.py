"""Commands for maintenance: backups, salvage, the audit trail and keys."""

from pathlib import Path
from typing import Annotated

import typer

from ..options import ConfigPath, Instrument, Json, client_for, one_instrument
from ..output.console import print_json, print_rows, print_table, progress_bar, remark

File = Annotated[Path, typer.Argument(show_default=False)]

# Keeps a mistyped number within the 64-bit integers of SQLite.
_MAX_SEQ = 2**62


def backup(config: ConfigPath, file: File) -> None:
    """Copy the database, models included, to a new file. The daemon may be running."""
    from ...daemon import backups

    backups.backup(client_for(config).config, file)
    remark(f"Wrote and checked {file}.")


def restore(config: ConfigPath, file: File) -> None:
    """Restore a backup. The present database is set aside."""
    from ...daemon import backups

    replaced = backups.restore(client_for(config).config, file)
    message = f"Restored {file}."
    if replaced:
        message += f" The database that was there is now {replaced}."
    remark(message)


def salvage(
    config: ConfigPath,
    database: Annotated[
        Path, typer.Argument(help="Such as data/damaged-TIME/ionnose.db.", show_default=False)
    ],
    json: Json = False,
) -> None:
    """Copy all that can still be read from a damaged database into the present one. The daemon may be running."""
    from ...daemon import backups

    with progress_bar("Salvaging") as progress:
        report = backups.salvage(client_for(config).config, database, progress)
    if json:
        for table in report.tables:
            print_json(table)
    else:
        rows = [(table.table, table.readable, table.copied) for table in report.tables]
        print_table(("table", "readable", "copied"), rows)
        print("\n".join(f"Lost from {loss}." for loss in report.losses()) or "Nothing was lost.")


def audit(config: ConfigPath, json: Json = False) -> None:
    """List who changed which label, batch, model or config, and when."""
    from ...daemon.audit import trail

    rows = trail(client_for(config).config)
    if not json:
        rows = [
            row | {"detail": "(its text is in --json)"} if row["change"] == "config" else row for row in rows
        ]
    print_rows(rows, ("time", "who", "instrument", "change", "detail"), json)


def recompute(
    config: ConfigPath,
    seqs: Annotated[list[int], typer.Argument(metavar="SEQ...", min=1, max=_MAX_SEQ, show_default=False)],
    instrument: Instrument = None,
    json: Json = False,
) -> None:
    """Recompute stored results from their stored scans and models. Exits with 1 if any differs."""
    from ...daemon import audit

    client, name = one_instrument(config, instrument)
    comparisons = [comparison for seq in seqs for comparison in audit.recompute(client.config, name, seq)]
    for comparison in comparisons:
        if json:
            print_json(comparison)
        elif comparison["agrees"]:
            print("result {seq}, model {model}: agrees".format(**comparison))
        else:
            print("result {seq}, model {model}: was {stored}, and is now {recomputed}".format(**comparison))
    all_agree = all(comparison["agrees"] for comparison in comparisons)
    raise typer.Exit(0 if all_agree else 1)


def keygen(
    name: Annotated[Path, typer.Argument(help="Such as daemon, or keys/office.", show_default=False)],
) -> None:
    """Make a CURVE key pair, for a daemon that listens beyond this machine or for one of its clients."""
    from ...daemon.keys import make_keys

    public_file, secret_file = make_keys(name)
    remark(f"Wrote {public_file}, to hand out, and {secret_file}, to keep.")
