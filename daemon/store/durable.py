"""Changes to files that are whole or not made at all, and that outlast a power cut."""

import os
import sys
from contextlib import suppress
from pathlib import Path


def sync_folder(folder: Path) -> None:
    """Make a folder's list of files durable. Windows and some network shares offer no way to."""
    if sys.platform != "win32":
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def move(source: Path, destination: Path) -> None:
    source.replace(destination)
    for folder in dict.fromkeys([destination.parent, source.parent]):
        sync_folder(folder)


def publish(partial: Path, destination: Path) -> None:
    """Rename a finished file, once its content is on the disk."""
    with partial.open("r+b") as file:
        os.fsync(file.fileno())
    move(partial, destination)


def write(path: Path, data: bytes, *, sync: bool = True) -> None:
    """Replace a file atomically. Without ``sync`` it is quicker, but a power cut may lose the content."""
    partial = path.with_name(f"{path.name}.partial")
    partial.write_bytes(data)
    if sync:
        publish(partial, path)
    else:
        partial.replace(path)


def remove(path: Path) -> None:
    path.unlink(missing_ok=True)
    sync_folder(path.parent)
