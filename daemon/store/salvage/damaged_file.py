"""Reading every row that is left in a damaged database."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .layout import SCHEMA_TABLE, Table, is_blanked, tables
from .pages import MAX_DEPTH, BadPageError, Cell, Node, PageFile, Row, column_types

MAX_ROWID = 2**63 - 1
"""SQLite's largest row id. A gap that ends here has no known end."""


class Gap(NamedTuple):
    """Row ids, both ends included, that cannot be read. Not all of them need have been in use."""

    first: int
    last: int


class Found(NamedTuple):
    rowid: int
    row: Row


_ALL = Gap(1, MAX_ROWID)


class _Orphans(NamedTuple):
    """Leaves that no tree reaches, in the order of their first ids, and the ids in use if those are needed."""

    firsts: NDArray[np.int64]
    pages: NDArray[np.int64]
    in_use: NDArray[np.int64] | None


class DamagedFile:
    """A database of any format, which is only read. Rows come with the columns of the present format.

    Rows are streamed. Below a bad interior page, memory grows by some bytes for each page of the file.
    """

    def __init__(self, path: Path, pause: Callable[[], None] = lambda: None) -> None:
        self.pages = PageFile(path, pause)
        self.close = self.pages.close
        self._orphans: dict[str, _Orphans] = {}
        self._node = lru_cache(maxsize=32)(self._checked_node)
        self.roots: dict[str, int] = {SCHEMA_TABLE.name: 1}
        self.has_schema = False
        try:
            self.has_schema = self._read_schema()
        except BaseException:
            self.close()
            raise

    def reachable(self, table: Table, newest_first: bool = False) -> Iterator[Found | Gap]:
        """Yield the rows that the table's tree still leads to, and the gaps, without searching the file."""
        step = -1 if newest_first else 1
        for part in self._leaves(table, _ALL, step):
            if isinstance(part, Gap):
                yield part
            else:
                yield from (self._decoded(table, cell) for cell in part.cells[::step])

    def rows(self, table: Table, within: Gap = _ALL) -> Iterator[Found | Gap]:
        """Yield all rows that can be read, and the gaps that remain, in the order of their ids."""
        for part in self._leaves(table, within, 1):
            if isinstance(part, Gap):
                overlap = Gap(max(part.first, within.first), min(part.last, within.last))
                yield from self._orphaned_rows(table, overlap)
            else:
                cells = (cell for cell in part.cells if within.first <= cell.rowid <= within.last)
                yield from (self._decoded(table, cell) for cell in cells)

    def row(self, table: Table, rowid: int) -> Row | None:
        found = next(self.rows(table, Gap(rowid, rowid)), None)
        return found.row if isinstance(found, Found) else None

    def listed(self, index: str, gaps: Sequence[Gap]) -> Iterator[tuple[int, Row]]:
        """Yield an index's entries for rows in ordered gaps, each after the number of its gap.

        Raises:
            BadPageError: The index is damaged too.
        """
        firsts = [gap.first for gap in gaps]
        for entry in self.pages.index_entries(self.roots.get(index, 0)):
            rowid = entry[-1]
            if not isinstance(rowid, int):
                raise BadPageError
            at = bisect_right(firsts, rowid) - 1
            if at >= 0 and rowid <= gaps[at].last:
                yield at, entry

    def _read_schema(self) -> bool:
        items = list(self.reachable(SCHEMA_TABLE))
        self.roots |= {
            item.row[1]: item.row[3]
            for item in items
            if isinstance(item, Found) and isinstance(item.row[3], int)
        }
        if items and all(isinstance(item, Found) for item in items):
            return True
        # If the last table that always has rows is where a new database has it, then so are the others.
        if any(isinstance(part, Node) for part in self._leaves(tables()["events"], _ALL, 1)):
            self.roots = {name: table.root for name, table in tables().items()} | self.roots
        return False

    def _leaves(self, table: Table, within: Gap, step: int) -> Iterator[Node | Gap]:
        def descend(number: int, span: Gap, depth: int) -> Iterator[Node | Gap]:
            node = self._node(number, table, not self.has_schema) if depth <= MAX_DEPTH else None
            keys = [cell.rowid for cell in node.cells] if node else []
            # Only a root that the schema names may be empty.
            may_be_empty = depth == 0 and table.name in self.roots
            fits_span = span.first <= keys[0] <= keys[-1] <= span.last if keys else may_be_empty
            if node is None or not fits_span:
                yield span
            elif not node.children:
                yield node
            else:
                bounds = [span.first - 1, *keys, span.last]
                wanted = range(bisect_left(keys, within.first), bisect_left(keys, within.last) + 1)
                for at in wanted[::step]:
                    yield from descend(node.children[at], Gap(bounds[at] + 1, bounds[at + 1]), depth + 1)

        # Without the schema, the root is most likely where a new database has it.
        if table.name in self.roots or table.is_in_all_formats or not self.has_schema:
            yield from descend(self.roots.get(table.name, table.root), _ALL, 0)

    def _checked_node(self, number: int, table: Table, by_form: bool) -> Node | None:
        """Return a page, if it is whole and may be the table's. ``by_form`` says that nothing else vouches for that."""
        with suppress(BadPageError):
            node = self.pages.node(number)
            if node.children or not node.cells:
                return node
            forms = [column_types(cell) for cell in node.cells]
            if any(table.fits(form) if by_form else len(form) in table.widths for form in forms):
                return node
        return None

    def _decoded(self, table: Table, cell: Cell) -> Found | Gap:
        with suppress(BadPageError):
            values = self.pages.record(cell)
            if len(values) in table.widths:
                row = values + (None,) * (len(table.columns) - len(values))
                row = (cell.rowid, *row[1:]) if table.has_id else row
                if not is_blanked(table, row):
                    return Found(cell.rowid, row)
        return Gap(cell.rowid, cell.rowid)

    def _orphaned_rows(self, table: Table, gap: Gap) -> Iterator[Found | Gap]:
        """Fill a gap from the leaves that the tree no longer reaches."""
        if table.name not in self._orphans:
            self._orphans[table.name] = self._find_orphans(table)
        firsts, pages, in_use = self._orphans[table.name]
        next_id = gap.first
        for number in pages[max(0, bisect_right(firsts, gap.first) - 1) : bisect_right(firsts, gap.last)]:
            node = self._node(int(number), table, True)
            for cell in node.cells if node else ():
                if next_id <= cell.rowid <= gap.last and (in_use is None or _holds(in_use, cell.rowid)):
                    if cell.rowid > next_id:
                        yield Gap(next_id, cell.rowid - 1)
                    yield self._decoded(table, cell)
                    next_id = cell.rowid + 1
        if next_id <= gap.last:
            yield Gap(next_id, gap.last)

    def _find_orphans(self, table: Table) -> _Orphans:
        gaps = [part for part in self._leaves(table, _ALL, 1) if isinstance(part, Gap)]
        gap_ends = [gap.last for gap in gaps]
        free, is_free_list_whole = self._free_pages
        firsts = array("q")
        pages = array("q")
        for number in range(2, self.pages.page_count + 1):
            node = None if free[number] else self._checked_node(number, table, True)
            if node and node.cells and not node.children:
                at = bisect_left(gap_ends, node.cells[0].rowid)
                if at < len(gaps) and gaps[at].first <= node.cells[0].rowid:
                    firsts.append(node.cells[0].rowid)
                    pages.append(number)
        # A free page may still hold deleted rows. If not all free pages are known, an index tells which.
        in_use = None if is_free_list_whole else self._ids_in_use(table, gaps)
        order = np.argsort(firsts, kind="stable")
        return _Orphans(np.array(firsts)[order], np.array(pages)[order], in_use)

    def _ids_in_use(self, table: Table, gaps: Sequence[Gap]) -> NDArray[np.int64] | None:
        for index in table.indexes:
            with suppress(BadPageError):
                return np.sort(np.fromiter((entry[-1] for _, entry in self.listed(index, gaps)), np.int64))
        return None

    @cached_property
    def _free_pages(self) -> tuple[bytearray, bool]:
        return self.pages.free_pages()


def _holds(ordered: NDArray[np.int64], value: int) -> bool:
    at = np.searchsorted(ordered, value)
    return bool(at < len(ordered) and ordered[at] == value)
