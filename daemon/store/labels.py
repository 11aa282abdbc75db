"""The labels that operators give to recorded periods. Nothing is erased: a later one overrides an earlier one."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlite_utils import Database

from ..times import now_ms


class Interval(NamedTuple):
    """A period with one label, both ends included. The parts left of one labelling share its ``group``."""

    from_ms: int
    to_ms: int
    label: str
    group: int
    stream: str | None


class Change(NamedTuple):
    """One labelling as it was given at ``time_ms``. A ``label`` of ``None`` took labels away."""

    from_ms: int
    to_ms: int
    label: str | None
    id: int
    stream: str | None
    time_ms: int


def add(
    db: Database,
    instrument: str,
    from_ms: int,
    to_ms: int,
    label: str | None,
    who: str,
    stream: str | None = None,
) -> None:
    """Label a period, or with ``None`` take its labels away."""
    row = {"instrument": instrument, "from_ms": from_ms, "to_ms": to_ms, "label": label, "who": who}
    db.table("labels").insert({**row, "stream": stream, "time_ms": now_ms()})


def undo(db: Database, instrument: str, change: Change, who: str) -> None:
    """Make a change void. It is named by its period and its time, since a salvage may renumber the rows."""
    row = {
        "instrument": instrument,
        "stream": change.stream,
        "from_ms": change.from_ms,
        "to_ms": change.to_ms,
    }
    db.table("labels").insert({**row, "undoes_ms": change.time_ms, "who": who, "time_ms": now_ms()})


def last_change(db: Database, instrument: str, stream: str | None) -> Change | None:
    """Return a stream's last change that is not undone."""
    changes = map(Change._make, reversed(_standing_rows(db, instrument, None)))
    return next((change for change in changes if change.stream == stream), None)


def _standing_rows(db: Database, instrument: str, as_of_ms: int | None) -> list[tuple[Any, ...]]:
    """Return the fields of each change that is not undone, oldest first. Format 1 knew no undoing."""
    undoes = "undoes_ms" if "undoes_ms" in db.table("labels").columns_dict else "NULL"
    query = f"""SELECT from_ms, to_ms, label, id, stream, time_ms, {undoes} FROM labels
                WHERE instrument = ?1 AND (?2 IS NULL OR time_ms <= ?2) ORDER BY id DESC"""
    undone: Counter[tuple[object, ...]] = Counter()
    standing = []
    for row in db.execute(query, (instrument, as_of_ms)).fetchall():
        from_ms, to_ms, _, _, stream, time_ms, undoes_ms = row
        if undoes_ms is not None:
            undone[stream, from_ms, to_ms, undoes_ms] += 1
        elif undone[stream, from_ms, to_ms, time_ms]:
            undone[stream, from_ms, to_ms, time_ms] -= 1
        else:
            standing.append(row[:-1])
    return standing[::-1]


def intervals(db: Database, instrument: str, as_of_ms: int | None = None) -> list[Interval]:
    """Return the labels that apply, or once did, in the order of time. Overlaps with one label are joined."""
    by_stream: defaultdict[str | None, list[Interval]] = defaultdict(list)
    parents: dict[int, int] = {}
    for row in _standing_rows(db, instrument, as_of_ms):
        labelling = Interval(*row[:-1])
        for group in _overwrite(by_stream[labelling.stream], labelling):
            parents[_final_group(parents, group)] = labelling.group
    current = [
        interval._replace(group=_final_group(parents, interval.group))
        for timeline in by_stream.values()
        for interval in timeline
    ]
    return sorted(current, key=lambda interval: interval[:4])


def holding(timeline: Sequence[Interval], time_ms: int) -> Interval | None:
    """Find the interval of a time among one stream's, which are in order."""
    at = bisect_left(timeline, time_ms, key=lambda interval: interval.to_ms)
    return timeline[at] if at < len(timeline) and timeline[at].from_ms <= time_ms else None


def spellings(db: Database, instrument: str) -> Iterator[tuple[str, int]]:
    """Yield each label ever given, with the id of its last use, at a cost that does not grow with the uses."""
    next_label = "SELECT min(label) FROM labels WHERE instrument = ? AND label > ?"
    last_use = "SELECT max(id) FROM labels WHERE instrument = ? AND label = ?"
    label = ""
    while label := db.execute(next_label, (instrument, label)).fetchone()[0]:
        yield label, db.execute(last_use, (instrument, label)).fetchone()[0]


def _overwrite(timeline: list[Interval], labelling: Interval) -> list[int]:
    """Put a labelling into sorted, disjoint intervals, and return the groups that it joins."""
    first = bisect_left(timeline, labelling.from_ms, key=lambda interval: interval.to_ms)
    last = bisect_right(timeline, labelling.to_ms, key=lambda interval: interval.from_ms)
    overlapped = timeline[first:last]
    joined = [old for old in overlapped if old.label == labelling.label]
    parts = [
        part
        for old in overlapped
        if old.label != labelling.label
        for part in (old._replace(to_ms=labelling.from_ms - 1), old._replace(from_ms=labelling.to_ms + 1))
        if part.from_ms <= part.to_ms
    ]
    if labelling.label is not None:
        from_ms = min(interval.from_ms for interval in (labelling, *joined))
        to_ms = max(interval.to_ms for interval in (labelling, *joined))
        parts.append(labelling._replace(from_ms=from_ms, to_ms=to_ms))
    timeline[first:last] = sorted(parts)
    return [old.group for old in joined]


def _final_group(parents: dict[int, int], group: int) -> int:
    """Return the root of a group, as in a disjoint-set forest."""
    while (parent := parents.get(group, group)) != group:
        # Halving the path keeps a long chain of relabellings cheap.
        parents[group] = parents.get(parent, parent)
        group = parents[group]
    return group
