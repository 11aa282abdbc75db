"""The log of alarms. Whether one is active, acknowledged or shelved follows from its last events.

Subscribers know three kinds of event, so shelving is an ``acknowledged`` event with ``shelved_until``.
Each event of that alarm has the key too, until the time is up. If it is active then, it is raised anew.
"""

from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec import UNSET, UnsetType
from sqlite_utils import Database

from ..config.monitoring import default_severity
from ..protocol.messages import AlarmMessage
from ..times import format_ms, now_ms
from . import sequences

Row = dict[str, Any]
"""An alarm as it was last raised, with ``standing``, ``acknowledged`` and ``shelved_until`` as they are now."""

# One damaged body must not keep every later event, and the scans in its transaction, from being stored.
_SHELVED_UNTIL = "CASE WHEN json_valid(body) THEN json_extract(body, '$.shelved_until') END"


def add(db: Database, message: AlarmMessage) -> None:
    """Store an event under the instrument's next ``seq``, marked if its alarm is shelved."""
    seq = sequences.last(db, "alarms", message.instrument) + 1
    shelved_until = message.shelved_until or _shelved_until(db, message)
    stored = msgspec.structs.replace(message, seq=seq, stored=UNSET, shelved_until=shelved_until)
    body = msgspec.json.encode(stored).decode()
    db.execute(
        "INSERT INTO alarms (instrument, seq, alarm, stream, event, body) VALUES (?, ?, ?, ?, ?, ?)",
        (message.instrument, seq, message.alarm, message.stream, message.event, body),
    )


def acknowledge(db: Database, alarm: Row, detail: str, shelved_until: str | UnsetType = UNSET) -> None:
    """Store that a listed alarm has been seen, and perhaps that it is shelved."""
    event = msgspec.structs.replace(
        _raised_now(alarm), event="acknowledged", detail=detail, shelved_until=shelved_until
    )
    add(db, event)


def end_shelving(db: Database, instrument: str) -> None:
    """Raise anew each active alarm whose time on the shelf is up."""
    for alarm in _last_raised(db, instrument):
        if alarm["standing"] and alarm["shelved_until"] and _is_past(alarm["shelved_until"]):
            add(db, _raised_now(alarm))


def next_shelf_end(db: Database, instrument: str) -> str | None:
    """Return when ``end_shelving`` may next have something to do. That time may be past."""
    ends = [
        alarm["shelved_until"]
        for alarm in _last_raised(db, instrument)
        if alarm["shelved_until"] and (alarm["standing"] or not _is_past(alarm["shelved_until"]))
    ]
    return min(ends, default=None)


def needing_attention(db: Database, instrument: str, unstored: Iterable[AlarmMessage] = ()) -> list[Row]:
    """Return each alarm that is active, is shelved, or cleared and was never acknowledged.

    Each has a ``severity``, and ``shelved_until``: a time to come, or ``None`` if it is not shelved now.
    ``unstored`` are later events, which wait for a failing store.
    """
    latest = {}
    for alarm in _last_raised(db, instrument):
        if alarm["shelved_until"] and _is_past(alarm["shelved_until"]):
            # No daemon may be running to raise it anew.
            alarm["acknowledged"] &= not alarm["standing"]
            alarm["shelved_until"] = None
        latest[alarm["alarm"], alarm["stream"]] = alarm
    for event in unstored:
        if event.instrument != instrument:
            continue
        key = (event.alarm, event.stream)
        if event.event == "raised":
            shelved_until = latest.get(key, {}).get("shelved_until")
            state = {"stored": False, "standing": True, "acknowledged": False, "shelved_until": shelved_until}
            latest[key] = msgspec.to_builtins(event) | state
        elif key in latest:
            latest[key]["standing"] = False
    return [
        row for row in latest.values() if row["standing"] or row["shelved_until"] or not row["acknowledged"]
    ]


def active_names(db: Database, instrument: str) -> set[str]:
    """Return the alarms that are active on any stream. No body is read, so a damaged one does no harm."""
    query = """
        SELECT alarm FROM alarms WHERE instrument = ? GROUP BY alarm, stream
        HAVING max(seq * (event = 'raised')) > max(seq * (event = 'cleared'))"""
    return {name for (name,) in db.execute(query, (instrument,)).fetchall()}


def _last_raised(db: Database, instrument: str) -> list[Row]:
    """Return every alarm that was ever raised. ``shelved_until`` is that of its last event, and may be past."""
    query = f"""
        SELECT body, max_cleared < seq, max_acknowledged > seq,
               (SELECT {_SHELVED_UNTIL} FROM alarms WHERE instrument = :name AND seq = max_seq)
        FROM alarms JOIN (
            SELECT max(seq * (event = 'raised')) AS max_raised, max(seq * (event = 'cleared')) AS max_cleared,
                   max(seq * (event = 'acknowledged')) AS max_acknowledged, max(seq) AS max_seq
            FROM alarms WHERE instrument = :name GROUP BY alarm, stream
        ) ON seq = max_raised WHERE instrument = :name ORDER BY seq"""
    rows = []
    for body, is_active, is_acknowledged, until in db.execute(query, {"name": instrument}).fetchall():
        alarm = msgspec.json.decode(body)
        # The first release stored none.
        alarm.setdefault("severity", default_severity(alarm["alarm"]))
        state = {"standing": bool(is_active), "acknowledged": bool(is_acknowledged), "shelved_until": until}
        rows.append(alarm | state)
    return rows


def _shelved_until(db: Database, message: AlarmMessage) -> str | UnsetType:
    query = f"""
        SELECT {_SHELVED_UNTIL} FROM alarms WHERE instrument = ? AND alarm = ? AND stream IS ?
        ORDER BY seq DESC LIMIT 1"""
    last = db.execute(query, (message.instrument, message.alarm, message.stream)).fetchone()
    return last[0] if last and last[0] and not _is_past(last[0]) else UNSET


def _raised_now(alarm: Row) -> AlarmMessage:
    kept = {key: alarm[key] for key in ("instrument", "stream", "alarm", "detail", "severity")}
    return AlarmMessage(time=format_ms(now_ms()), event="raised", **kept)


def _is_past(time: str) -> bool:
    """Published times sort as text."""
    return time <= format_ms(now_ms())
