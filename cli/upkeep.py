"""Commands for looking after an installation."""

from pathlib import Path
from typing import Annotated

import typer

from .options import ConfigPath, Instrument, Json, client_for, one_instrument
from .output import print_json, print_rows, remark

File = Annotated[Path, typer.Argument(show_default=False)]


def backup(config: ConfigPath, file: File) -> None:
    """Copy the database, models included, to a new file. The daemon may be running."""
    from ..daemon import backups

    backups.backup(client_for(config).config, file)
    remark(f"Wrote and checked {file}.")


def restore(config: ConfigPath, file: File) -> None:
    """Go back to a backup. The present database is set aside."""
    from ..daemon import backups

    replaced = backups.restore(client_for(config).config, file)
    remark(f"Restored {file}." + (f" The database that was there is now {replaced}." if replaced else ""))


def audit(config: ConfigPath, json: Json = False) -> None:
    """List who changed which label, batch, model or config, and when."""
    from ..daemon.audit import trail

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
    from ..daemon import audit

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
    from ..daemon.keys import make_keys

    remark("Wrote {}, to hand out, and {}, to keep.".format(*make_keys(name)))
