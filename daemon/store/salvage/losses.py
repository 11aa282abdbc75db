"""Saying what a damaged database has lost."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from ...times import format_ms
from .damaged_file import MAX_ROWID, DamagedFile, Found, Gap
from .layout import Table
from .pages import BadPageError

# Elsewhere no row is ever deleted, so each missing id is a lost row.
_WITH_DELETIONS = ("scans", "results", "axes", "batches", "driver_memory", "spent_seqs")

# What an index says of the lost rows, by the number of their hole and by their instrument.
_Listing = dict[tuple[int, str], dict[str, Any]]


class Loss(msgspec.Struct, kw_only=True):
    """A run of lost rows of one table.

    ``rows`` is ``None`` if their number cannot be told, in which case it may be zero. With an ``instrument``,
    the times are those of the first and last row. Without, they are those of the rows on either side.
    ``names`` are the keys of lost models, axes, batches or drivers' memories.
    """

    rows: int | None
    instrument: str | None = None
    first_seq: int | None = None
    last_seq: int | None = None
    from_time: str | None = None
    to_time: str | None = None
    names: list[str] = []

    def describe(self) -> str:
        parts = [{None: "an unknown number of rows", 1: "1 row"}.get(self.rows, f"{self.rows} rows")]
        if self.instrument:
            parts.append(f"of {self.instrument}")
        if self.first_seq is not None:
            parts.append(f"with seq {self.first_seq} to {self.last_seq}")
        if self.from_time:
            parts.append(f"from {self.from_time}")
        if self.to_time:
            parts.append(f"up to {self.to_time}")
        if self.names:
            parts.append(f"({', '.join(self.names)})")
        return " ".join(parts)


class _Hole(NamedTuple):
    gap: Gap
    time_before_ms: object
    time_after_ms: object = None


class LossCounter:
    """Works out what a table has lost, from its rows and gaps, which ``update`` must get in order."""

    def __init__(self, source: DamagedFile, table: Table) -> None:
        self._source = source
        self._table = table
        self._time_at = table.columns.index("time_ms") if "time_ms" in table.columns else None
        self._last_time_ms: object = None
        self._holes: list[_Hole] = []
        self._is_in_hole = False

    def update(self, item: Found | Gap) -> None:
        if isinstance(item, Found):
            self._last_time_ms = None if self._time_at is None else item.row[self._time_at]
            if self._is_in_hole:
                self._holes[-1] = self._holes[-1]._replace(time_after_ms=self._last_time_ms)
        elif self._is_in_hole and self._holes[-1].gap.last + 1 == item.first:
            self._holes[-1] = self._holes[-1]._replace(gap=Gap(self._holes[-1].gap.first, item.last))
        else:
            self._holes.append(_Hole(item, self._last_time_ms))
        self._is_in_hole = isinstance(item, Gap)

    def losses(self) -> list[Loss]:
        """An index still lists the lost rows. Without one, only their neighbours tell of them."""
        if not self._holes:
            return []
        listings = []
        for index, columns in self._table.indexes.items():
            if "instrument" in columns or not self._table.has_id:
                with suppress(BadPageError):
                    listings.append(self._listed(index, columns))
        if not listings:
            return [self._from_neighbours(hole) for hole in self._holes]
        merged: _Listing = {}
        for listing in listings:
            for key, facts in listing.items():
                merged[key] = merged.get(key, {}) | facts
        return [_from_index(name, merged[hole, name]) for hole, name in sorted(merged)]

    def _listed(self, index: str, columns: Sequence[str]) -> _Listing:
        found: _Listing = {}
        for hole, entry in self._source.listed(index, [hole.gap for hole in self._holes]):
            named = dict(zip(columns, entry, strict=False))
            facts = found.setdefault((hole, str(named.get("instrument", ""))), {"rows": 0})
            facts["rows"] += 1
            for column in ("seq", "time_ms"):
                value = named.get(column)
                if isinstance(value, int):
                    low, high = facts.get(column, (value, value))
                    facts[column] = (min(low, value), max(high, value))
            if not self._table.has_id:
                facts.setdefault("names", []).append(str(entry[-2]))
        return found

    def _from_neighbours(self, hole: _Hole) -> Loss:
        first, last = hole.gap
        is_countable = first == last or (last < MAX_ROWID and self._table.name not in _WITH_DELETIONS)
        return Loss(
            rows=last - first + 1 if is_countable else None,
            from_time=_time(hole.time_before_ms),
            to_time=_time(hole.time_after_ms),
        )


def _from_index(instrument: str, facts: dict[str, Any]) -> Loss:
    first_seq, last_seq = facts.get("seq", (None, None))
    from_ms, to_ms = facts.get("time_ms", (None, None))
    return Loss(
        rows=facts["rows"],
        instrument=instrument or None,
        first_seq=first_seq,
        last_seq=last_seq,
        from_time=_time(from_ms),
        to_time=_time(to_ms),
        names=facts.get("names", []),
    )


def _time(time_ms: object) -> str | None:
    with suppress(OverflowError):
        return format_ms(time_ms) if isinstance(time_ms, int) else None
    return None
