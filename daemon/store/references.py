"""Reference values of quantities, such as HPLC results. Nothing is erased, so a salvage can merge two records.

A sample's values are those of the last import that has it, and all of them count. A row without a value
withdraws one import's values of a sample, which brings back any that they had replaced.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, Literal, NamedTuple

from sqlite_utils import Database

from ..times import now_ms
from .batches import Batch

REACH_MS = 10 * 60_000
"""A value is matched with the nearest scan, if there is one this close."""


class Key(NamedTuple):
    """One quantity of one sample."""

    quantity: str
    stream: str | None
    at_ms: int


@dataclass
class Assay:
    """What one import says of a sample's quantity. The time of the import, ``import_ms``, identifies it."""

    key: Key
    import_ms: int
    source: str | None
    who: str
    injections: list[float] = field(default_factory=list)
    state: Literal["active", "replaced", "withdrawn"] = "active"

    @property
    def mean(self) -> float:
        return fmean(self.injections)


def add(
    db: Database, instrument: str, stream: str | None, values: Iterable[tuple[str, int, float]], who: str
) -> None:
    """Store one stream's values as an import, each a tuple of the quantity, the time in ms and the value."""
    add_import(db, instrument, [(Key(name, stream, at_ms), value) for name, at_ms, value in values], who)


def add_import(
    db: Database, instrument: str, values: Iterable[tuple[Key, float]], who: str, source: str | None = None
) -> None:
    """Store values as one import. ``source`` is the name of their file."""
    time_ms = _next_stamp_ms(db)
    shared = {
        "instrument": instrument,
        "time_ms": time_ms,
        "who": who,
        "import_ms": time_ms,
        "source": source,
    }
    db.table("reference_values").insert_all(
        shared | key._asdict() | {"value": value} for key, value in values
    )


def withdraw(db: Database, instrument: str, withdrawn: Iterable[Assay], who: str) -> None:
    shared = {"instrument": instrument, "time_ms": _next_stamp_ms(db), "who": who}
    db.table("reference_values").insert_all(
        shared | assay.key._asdict() | {"import_ms": assay.import_ms} for assay in withdrawn
    )


def _next_stamp_ms(db: Database) -> int:
    """Stamps identify imports and give their order, so each is later than the last."""
    rows = db.execute("SELECT time_ms FROM reference_values ORDER BY id DESC LIMIT 1").fetchall()
    return max(now_ms(), rows[0][0] + 1) if rows else now_ms()


def assays(db: Database, instrument: str) -> list[Assay]:
    """Return all that was ever imported, each with its present state, in the order of import."""
    found: dict[tuple[Key, int], Assay] = {}
    withdrawn = set()
    for row in _rows(db, instrument):
        key = Key(row["quantity"], row["stream"], row["at_ms"])
        identity = (key, row["import_ms"])
        if row["value"] is None:
            withdrawn.add(identity)
            continue
        assay = found.setdefault(identity, Assay(key, row["import_ms"], row.get("source"), row["who"]))
        assay.injections.append(row["value"])
    has_later = set()
    for identity, assay in reversed(found.items()):
        if identity in withdrawn:
            assay.state = "withdrawn"
        elif assay.key in has_later:
            assay.state = "replaced"
        else:
            has_later.add(assay.key)
    return list(found.values())


def _rows(db: Database, instrument: str) -> list[dict[str, Any]]:
    """Format 1 stamped each row on its own. The next entry in the audit trail tells which were one import."""
    rows = list(db.query("SELECT * FROM reference_values WHERE instrument = ? ORDER BY id", (instrument,)))
    if unassigned := [row for row in rows if row.get("import_ms") is None]:
        query = "SELECT time_ms FROM events WHERE kind = 'values' AND instrument = ? ORDER BY time_ms"
        audited = [time_ms for (time_ms,) in db.execute(query, (instrument,)).fetchall()]
        for row in unassigned:
            following = bisect_left(audited, row["time_ms"])
            row["import_ms"] = audited[following] if following < len(audited) else row["time_ms"]
    return rows


def active(db: Database, instrument: str) -> dict[Key, Assay]:
    """Return the assays that count, in the order of sampling."""
    counted = [assay for assay in assays(db, instrument) if assay.state == "active"]
    return {assay.key: assay for assay in sorted(counted, key=lambda assay: assay.key.at_ms)}


def imports(db: Database, instrument: str) -> dict[int, list[Assay]]:
    """Return the assays of each import, by its number. The instrument's first import is 1."""
    by_time = defaultdict(list)
    for assay in assays(db, instrument):
        by_time[assay.import_ms].append(assay)
    return dict(enumerate(by_time.values(), 1))


def quantities(db: Database, instrument: str) -> list[str]:
    return sorted({key.quantity for key in active(db, instrument)})


def values(db: Database, instrument: str, quantity: str) -> dict[tuple[str | None, int], float]:
    """Return a quantity's values by their streams and times, in order. Each is the mean of its injections."""
    return {
        (key.stream, key.at_ms): assay.mean
        for key, assay in active(db, instrument).items()
        if key.quantity == quantity
    }


def reach(all_batches: Sequence[Batch], stream: str | None, at_ms: int) -> tuple[int, int]:
    """Return the period in which a sample's scan may lie, ends included. It crosses no batch's start or stop."""
    from_ms = at_ms - REACH_MS
    to_ms = at_ms + REACH_MS
    for batch in all_batches:
        if batch.stream != stream:
            continue
        boundaries = [batch.start_ms] if batch.stop_ms is None else [batch.start_ms, batch.stop_ms + 1]
        for first_ms in boundaries:
            if first_ms <= at_ms:
                from_ms = max(from_ms, first_ms)
            else:
                to_ms = min(to_ms, first_ms - 1)
    return from_ms, to_ms
