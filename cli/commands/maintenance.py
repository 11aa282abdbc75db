"""Commands for looking after an installation."""

from pathlib import Path
from typing import Annotated

import typer

from ..options import ConfigPath, Instrument, Json, client_for, one_instrument
from ..output.console import print_json, print_rows, print_table, progress_bar, remark

File = Annotated[Path, typer.Argument(show_default=False)]


def backup(config: ConfigPath, file: File) -> None:
    """Copy the database, models included, to a new file. The daemon may be running."""
    from ...daemon import backups

    backups.backup(client_for(config).config, file)
    remark(f"Wrote and checked {file}.")


def restore(config: ConfigPath, file: File) -> None:
    """Go back to a backup. The present database is set aside."""
    from ...daemon import backups

    replaced = backups.restore(client_for(config).config, file)
    remark(f"Restored {file}." + (f" The database that was there is now {replaced}." if replaced else ""))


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
        print_table(("table", "readable", "copied"), [(t.table, t.readable, t.copied) for t in report.tables])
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
    seqs: Annotated[list[int], typer.Argument(metavar="SEQ...", min=1, max=2**62, show_default=False)],
    instrument: Instrument = None,
    json: Json = False,
) -> None:
    """Work stored results out again from their stored scans and models. Exits with 1 if any differs."""
    from ...daemon import audit

    client, name = one_instrument(config, instrument)
    found = [one for seq in seqs for one in audit.recompute(client.config, name, seq)]
    for one in found:
        if json:
            print_json(one)
        else:
            verdict = "agrees" if one["agrees"] else "was {stored}, and is now {recomputed}".format(**one)
            print(f"result {one['seq']}, model {one['model']}: {verdict}")
    raise typer.Exit(int(not all(one["agrees"] for one in found)))


def keygen(
    name: Annotated[Path, typer.Argument(help="Such as daemon, or keys/office.", show_default=False)],
) -> None:
    """Make a pair of keys, for a daemon that listens beyond this machine or for one of its clients."""
    from ...daemon.keys import make_keys

    remark("Wrote {}, to hand out, and {}, to keep.".format(*make_keys(name)))
