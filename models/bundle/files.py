"""Reading and writing the files that hold an archive."""

from contextlib import suppress
from os import PathLike

from ...spectra.errors import InputError
from ..arguments import checked_path
from . import archive


def read_archive(path: str | PathLike[str]) -> bytes:
    """Return a file's bytes, up to the most that an archive may have."""
    source = checked_path(path, "path")
    try:
        with source.open("rb") as file:
            return file.read(min(source.stat().st_size, archive.MAX_BYTES))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error


def write_archive(path: str | PathLike[str], data: bytes) -> None:
    """Write a file whole, or leave it as it was."""
    target = checked_path(path, "path")
    partial = target.with_name(f".{target.name}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(target)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from error
