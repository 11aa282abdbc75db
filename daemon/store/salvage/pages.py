"""SQLite's file format, read without SQLite, which gives up at the first bad page.

The format is described at https://www.sqlite.org/fileformat2.html.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from .raw_bytes import read_at, uint32
from .write_ahead_log import committed_frames

Row = tuple[Any, ...]

_MAGIC = b"SQLite format 3\0"
_HEADER_BYTES = 100
_DEFAULT_PAGE_BYTES = 4096
_PAGE_SIZES = [2**power for power in range(9, 17)]
# Offsets in the file's header.
_PAGE_SIZE_AT = 16
_PAGE_COUNT_AT = 28
_FIRST_TRUNK_AT = 32
_FREE_COUNT_AT = 36
_USER_VERSION_AT = 60
# The first byte of a page of a b-tree.
_INDEX_INTERIOR = 2
_TABLE_INTERIOR = 5
_INDEX_LEAF = 10
_TABLE_LEAF = 13
# Serial types: the sizes in bytes of the first ten, and those that need telling apart.
_FIXED_SIZES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)
_FLOAT = 7
_ZERO = 8
_EMPTY_BLOB = 12
MAX_DEPTH = 20
"""SQLite's own limit for a tree, which here ends a loop of pointers."""


class BadPageError(Exception):
    """A page is missing, or is not what it should be."""


class Cell(NamedTuple):
    """A record: its ``start`` lies on the page, and the rest of its ``size`` on a chain from ``overflow``."""

    rowid: int
    size: int
    start: bytes
    overflow: int


class Node(NamedTuple):
    """A page of a tree. Only an interior one has ``children``, one more than it has cells."""

    cells: list[Cell]
    children: list[int]


class _Form(NamedTuple):
    """What a record's header says. Each field is its serial type, its start and its end."""

    fields: tuple[tuple[int, int, int], ...]
    types: tuple[type | None, ...]
    size: int


class PageFile:
    """A database and its write-ahead log, as of the last commit. Neither is written to or locked.

    Never open a file that this process also has open in SQLite: closing it would drop SQLite's locks.
    ``pause`` is called before each read, and may sleep or raise.
    """

    def __init__(self, path: Path, pause: Callable[[], None] = lambda: None) -> None:
        self._pause = pause
        self._frames: dict[int, int] = {}
        with ExitStack() as stack:
            self._file = stack.enter_context(path.open("rb", buffering=0))
            header = read_at(self._file, 0, _HEADER_BYTES)
            stated = (
                int.from_bytes(header[_PAGE_SIZE_AT : _PAGE_SIZE_AT + 2]) if header.startswith(_MAGIC) else 0
            )
            stated = 2**16 if stated == 1 else stated
            self.page_bytes = stated if stated in _PAGE_SIZES else _DEFAULT_PAGE_BYTES
            with suppress(FileNotFoundError):
                self._wal = stack.enter_context(path.with_name(f"{path.name}-wal").open("rb"))
                self._frames = committed_frames(self._wal, self.page_bytes)
            self.page_count = max([path.stat().st_size // self.page_bytes, *self._frames])
            self._header = b""
            with suppress(BadPageError):
                first = self.page(1)
                if first.startswith(_MAGIC):
                    self._header = first[:_HEADER_BYTES]
            self.close = stack.pop_all().close

    @property
    def user_version(self) -> int:
        return uint32(self._header, _USER_VERSION_AT)

    def page(self, number: int) -> bytes:
        self._pause()
        if not 1 <= number <= self.page_count:
            raise BadPageError
        if number in self._frames:
            data = read_at(self._wal, self._frames[number], self.page_bytes)
        else:
            data = read_at(self._file, (number - 1) * self.page_bytes, self.page_bytes)
        if len(data) < self.page_bytes:
            raise BadPageError
        return data

    def node(self, number: int, is_index: bool = False) -> Node:
        """Read a page of a tree. One bad cell condemns the page, since its neighbours cannot be trusted."""
        page = self.page(number)
        at = _HEADER_BYTES if number == 1 else 0
        kind = page[at]
        if kind not in ((_INDEX_INTERIOR, _INDEX_LEAF) if is_index else (_TABLE_INTERIOR, _TABLE_LEAF)):
            raise BadPageError
        is_interior = kind in (_INDEX_INTERIOR, _TABLE_INTERIOR)
        count, content_at = struct.unpack_from(">HH", page, at + 3)
        pointers_at = at + (12 if is_interior else 8)
        content_at = content_at or 2**16
        if not pointers_at + 2 * count <= content_at <= len(page):
            raise BadPageError
        offsets = struct.unpack_from(f">{count}H", page, pointers_at)
        if min(offsets, default=content_at) < content_at:
            raise BadPageError
        child_pointer_bytes = 4 if is_interior else 0
        try:
            cells = [_cell(page, offset + child_pointer_bytes, kind) for offset in offsets]
        except IndexError:
            raise BadPageError from None
        if not is_index and any(one.rowid >= other.rowid for one, other in pairwise(cells)):
            raise BadPageError
        children = [uint32(page, offset) for offset in (*offsets, at + 8)] if is_interior else []
        return Node(cells, children)

    def record(self, cell: Cell) -> Row:
        """Decode a cell, following its chain of overflow pages."""
        parts = [cell.start]
        missing = cell.size - len(cell.start)
        if missing > self.page_count * self.page_bytes:
            raise BadPageError
        number = cell.overflow
        while missing > 0:
            page = self.page(number)
            parts.append(page[4 : 4 + missing])
            missing -= len(page) - 4
            number = uint32(page, 0)
        if number:
            raise BadPageError
        payload = b"".join(parts)
        return tuple([_value(code, payload[start:end]) for code, start, end in _form(cell).fields])

    def index_entries(self, number: int, depth: int = 0) -> Iterator[Row]:
        """Yield an index's entries, each with the rowid last."""
        if depth > MAX_DEPTH:
            raise BadPageError
        node = self.node(number, is_index=True)
        yield from map(self.record, node.cells)
        for child in node.children:
            yield from self.index_entries(child, depth + 1)

    def free_pages(self) -> tuple[bytearray, bool]:
        """Return a flag for each page number, set if it is free, and whether the list of those was whole.

        If it was not, its remaining parts are recognised by their form.
        """
        free = bytearray(self.page_count + 1)
        trunk = uint32(self._header, _FIRST_TRUNK_AT)
        with suppress(BadPageError):
            while trunk and not (trunk < len(free) and free[trunk]):
                trunk = self._mark_free(trunk, free)
        if self._header and not trunk and free.count(1) == uint32(self._header, _FREE_COUNT_AT):
            return free, True
        for number in range(2, self.page_count + 1):
            with suppress(BadPageError):
                self._mark_free(number, free)
        return free, False

    def _mark_free(self, trunk: int, free: bytearray) -> int:
        page = self.page(trunk)
        following, count = struct.unpack_from(">II", page)
        # A page of a tree begins with its kind, which reads as a huge page number. The list may name pages
        # beyond the end of a truncated file.
        limit = max(self.page_count, uint32(self._header, _PAGE_COUNT_AT))
        if following > limit or 8 + 4 * count > len(page):
            raise BadPageError
        leaves = struct.unpack_from(f">{count}I", page, 8)
        if len(set(leaves)) < count or not all(1 < leaf <= limit for leaf in leaves):
            raise BadPageError
        for number in (trunk, *leaves):
            if number < len(free):
                free[number] = 1
        return int(following)


def column_types(cell: Cell) -> tuple[type | None, ...]:
    """Return the type of each value of a record, with ``float`` for any number, without decoding it."""
    return _form(cell).types


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Return a variable-length integer, and the offset after it."""
    value = 0
    for position in range(at, at + 8):
        byte = data[position]
        value = value << 7 | byte & 0x7F
        if byte < 0x80:
            return value, position + 1
    value = value << 8 | data[at + 8]
    return value - (value >> 63 << 64), at + 9


def _cell(page: bytes, at: int, kind: int) -> Cell:
    """The formulas for the part that lies on the page are from the format's section on b-tree pages."""
    if kind == _TABLE_INTERIOR:
        return Cell(_varint(page, at)[0], 0, b"", 0)
    size, at = _varint(page, at)
    rowid = 0
    max_local = (len(page) - 12) * 64 // 255 - 23
    if kind == _TABLE_LEAF:
        rowid, at = _varint(page, at)
        max_local = len(page) - 35
    local = size
    if size > max_local:
        min_local = (len(page) - 12) * 32 // 255 - 23
        local = min_local + (size - min_local) % (len(page) - 4)
        local = local if local <= max_local else min_local
    overflow_pointer_bytes = 4 if local < size else 0
    if size < 2 or at + local + overflow_pointer_bytes > len(page):
        raise BadPageError
    return Cell(rowid, size, page[at : at + local], uint32(page, at + local) if local < size else 0)


def _form(cell: Cell) -> _Form:
    try:
        form = _parsed_header(cell.start[: _varint(cell.start, 0)[0]])
    except IndexError:
        raise BadPageError from None
    if form.size != cell.size:
        raise BadPageError
    return form


# The rows of a table have few different headers.
@lru_cache(maxsize=1024)
def _parsed_header(header: bytes) -> _Form:
    end, at = _varint(header, 0)
    fields = []
    types: list[type | None] = []
    while at < len(header):
        code, at = _varint(header, at)
        fields.append((code, end, end + _size(code)))
        types.append(_type(code))
        end += _size(code)
    return _Form(tuple(fields), tuple(types), end)


def _type(serial_type: int) -> type | None:
    if serial_type < len(_FIXED_SIZES):
        return float if serial_type else None
    return str if serial_type % 2 else bytes


def _size(serial_type: int) -> int:
    if serial_type >= _EMPTY_BLOB:
        return (serial_type - _EMPTY_BLOB) // 2
    if not 0 <= serial_type < len(_FIXED_SIZES):
        raise BadPageError
    return _FIXED_SIZES[serial_type]


def _value(serial_type: int, data: bytes) -> object:
    if serial_type >= _EMPTY_BLOB:
        try:
            return data.decode() if serial_type % 2 else data
        except UnicodeDecodeError:
            raise BadPageError from None
    if serial_type == _FLOAT:
        return struct.unpack(">d", data)[0]
    if serial_type > _FLOAT:
        return serial_type - _ZERO
    return int.from_bytes(data, signed=True) if serial_type else None
