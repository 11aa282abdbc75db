"""Reading bytes and numbers from a file that may be damaged."""

from typing import BinaryIO


def read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    """Return up to ``size`` bytes. A sector that the disk cannot read gives none, and so is one more bad page."""
    try:
        file.seek(offset)
        return file.read(size)
    except OSError:
        return b""


def uint32(data: bytes, at: int) -> int:
    """Return the big-endian number at an offset."""
    return int.from_bytes(data[at : at + 4])
