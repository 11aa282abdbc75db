"""Backing up an installation's database, and going back to a backup."""

from os import PathLike
from pathlib import Path

from ..spectra.errors import InputError
from .config import Config
from .data_folder import DataFolder
from .store import copies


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
        copies.copy(Path(source), incoming)
        replaced = (
            copies.set_aside(folder.database, "replaced")
            if any(folder.path.glob(f"{folder.database.name}*"))
            else None
        )
        incoming.rename(folder.database)
        return replaced
    finally:
        folder.unlock()
