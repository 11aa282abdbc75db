"""The labels that operators give to recorded periods. Nothing is erased: a later one overrides an earlier one."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlite_utils import Database

from ..times import now_ms


class Interval(NamedTuple):
    """A period with one label, both ends included. The parts left of one labelling share its ``group``."""

    from_ms: int
    to_ms: int
    label: str
    group: int
    stream: str | None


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


def intervals(db: Database, instrument: str, as_of_ms: int | None = None) -> list[Interval]:
    """Return the labels that apply, or once did, in the order of time. Overlaps with one label are joined."""
    by_stream: defaultdict[str | None, list[Interval]] = defaultdict(list)
    parents: dict[int, int] = {}
    query = """SELECT from_ms, to_ms, label, id, stream FROM labels
               WHERE instrument = ?1 AND (?2 IS NULL OR time_ms <= ?2) ORDER BY id"""
    for row in db.execute(query, (instrument, as_of_ms)).fetchall():
        labelling = Interval(*row)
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
