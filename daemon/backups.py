"""Backing up an installation's database, and going back to a backup."""

from contextlib import closing
from os import PathLike
from pathlib import Path

from ..spectra.errors import InputError
from .audit import user
from .config import Config
from .data_folder import DataFolder
from .store import copies, events
from .store.connection import DamagedStoreError, open_writer
from .times import now_ms


def backup(config: Config, destination: str | PathLike[str]) -> None:
    """Write a consistent copy of all that is stored, models included, whether or not the daemon runs."""
    copies.copy(DataFolder(config.data_dir).database, Path(destination))


def restore(config: Config, source: str | PathLike[str]) -> Path | None:
    """Put a backup in place of the database. Gives where the one that was there is now."""
    folder = DataFolder(config.data_dir)
    if not Path(source).is_file():
        raise InputError(f"{source}: there is no such file. Name one that `ionnose backup` wrote.")
    if not folder.try_lock():
        raise InputError(f"ionnose is running on {folder.path}. Stop it first.")
    try:
        (incoming := folder.database.with_suffix(".restored")).unlink(missing_ok=True)
        try:
            copies.copy(Path(source), incoming)
        except DamagedStoreError as error:
            raise InputError(
                f"{source} is damaged, or no backup. Name one that `ionnose backup` wrote."
            ) from error
        replaced = (
            copies.set_aside(folder.database, "replaced")
            if any(folder.path.glob(f"{folder.database.name}*"))
            else None
        )
        incoming.rename(folder.database)
        with closing(open_writer(folder.database)) as db, db.atomic():
            if replaced:
                copies.carry_over(replaced, db, config.instruments)
            events.add(db, "", now_ms(), "restore", Path(source).name, user())
        return replaced
    finally:
        folder.unlock()
