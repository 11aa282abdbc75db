"""What operators say that recorded scans were. Nothing is erased: a later statement overrides an earlier one."""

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


def intervals(db: Database, instrument: str) -> list[Interval]:
    """Give the labels now in force, in the order of time. Overlapping periods with one label are joined."""
    current: list[Interval] = []
    for row in list(db.table("labels").rows_where("instrument = ?", [instrument], order_by="id")):
        start, end, label, joined = row["from_ms"], row["to_ms"], row["label"], set()
        earlier, current = current, []
        for old in earlier:
            if old.stream != row["stream"] or old.to_ms < row["from_ms"] or old.from_ms > row["to_ms"]:
                current.append(old)
            elif old.label == label:
                start, end = min(start, old.from_ms), max(end, old.to_ms)
                joined.add(old.group)
            else:
                remains = (old._replace(to_ms=row["from_ms"] - 1), old._replace(from_ms=row["to_ms"] + 1))
                current += [part for part in remains if part.from_ms <= part.to_ms]
        if label is not None:
            current = [old._replace(group=row["id"]) if old.group in joined else old for old in current]
            current.append(Interval(start, end, label, row["id"], row["stream"]))
    return sorted(current, key=lambda interval: interval[:4])
