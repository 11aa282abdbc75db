"""SQLite's write-ahead log, read without SQLite. See https://www.sqlite.org/fileformat2.html#walformat."""

import struct
from typing import BinaryIO

import numpy as np

from .raw_bytes import read_at, uint32

# The log's magic number states the byte order of the words that its checksums add up.
_WAL_MAGICS = {0x377F0682: "<u4", 0x377F0683: ">u4"}
_WAL_HEADER_BYTES = 32
_FRAME_HEADER_BYTES = 24
# Fields of the log's header, and of each frame's.
_SALT = slice(16, 24)
_CHECKSUM = slice(24, 32)
_FRAME_SALT = slice(8, 16)
_FRAME_CHECKSUM = slice(16, 24)


def committed_frames(wal: BinaryIO, page_bytes: int) -> dict[int, int]:
    """Return where the log holds each page. As for SQLite, it ends at the first frame with a wrong checksum."""
    header = read_at(wal, 0, _WAL_HEADER_BYTES)
    word = _WAL_MAGICS.get(uint32(header, 0))
    if word is None or len(header) < _WAL_HEADER_BYTES or uint32(header, 8) != page_bytes:
        return {}
    # The checksum is a Fibonacci recurrence over the words, and so a dot product with these weights.
    fibonacci = [0, 1]
    while len(fibonacci) <= (8 + page_bytes) // 4:
        fibonacci.append((fibonacci[-1] + fibonacci[-2]) % 2**32)
    weights = np.array([fibonacci[-2::-1], fibonacci[:0:-1]], np.uint32)
    committed: dict[int, int] = {}
    pending: dict[int, int] = {}
    checksum = header[_CHECKSUM]
    size = _FRAME_HEADER_BYTES + page_bytes
    at = _WAL_HEADER_BYTES
    while len(frame := read_at(wal, at, size)) == size and frame[_FRAME_SALT] == header[_SALT]:
        words = np.frombuffer(frame[:8] + frame[_FRAME_HEADER_BYTES:], word).astype(np.uint32)
        first, second = struct.unpack(">II", checksum)
        words[:2] += np.array([(first + second) % 2**32, second], np.uint32)
        checksum = (weights @ words).astype(">u4").tobytes()
        if checksum != frame[_FRAME_CHECKSUM]:
            break
        pending[uint32(frame, 0)] = at + _FRAME_HEADER_BYTES
        if uint32(frame, 4):
            committed |= pending
            pending.clear()
        at += size
    return committed
