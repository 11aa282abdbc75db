"""The log of alarms. Whether one is active follows from its last events."""

from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec import UNSET
from sqlite_utils import Database

from ..protocol.messages import AlarmMessage
from . import sequences


def add(db: Database, message: AlarmMessage) -> None:
    """Store an event under the instrument's next ``seq``."""
    seq = sequences.last(db, "alarms", message.instrument) + 1
    body = msgspec.json.encode(msgspec.structs.replace(message, seq=seq, stored=UNSET)).decode()
    db.execute(
        "INSERT INTO alarms (instrument, seq, alarm, stream, event, body) VALUES (?, ?, ?, ?, ?, ?)",
        (message.instrument, seq, message.alarm, message.stream, message.event, body),
    )


def needing_attention(
    db: Database, instrument: str, unstored: Iterable[AlarmMessage] = ()
) -> list[dict[str, Any]]:
    """Return each alarm that is active, or that cleared and was never acknowledged, as it was last raised.

    Each has a ``severity``, and ``shelved_until``: a time to come, or ``None`` if it is not shelved now.
    Shelving is stored as an ``acknowledged`` event with ``shelved_until``, and each event until then has that
    key too. An alarm that is active when the time is up gets a new ``raised`` event without it.

    ``unstored`` are later events, which wait for a failing store.
    """
    query = """
        SELECT body, max_cleared < seq, max_acknowledged > seq FROM alarms JOIN (
            SELECT max(seq * (event = 'raised')) AS max_raised, max(seq * (event = 'cleared')) AS max_cleared,
                   max(seq * (event = 'acknowledged')) AS max_acknowledged
            FROM alarms WHERE instrument = :name GROUP BY alarm, stream
        ) ON seq = max_raised WHERE instrument = :name ORDER BY seq"""
    latest = {}
    for body, is_active, is_acknowledged in db.execute(query, {"name": instrument}).fetchall():
        state = {"standing": bool(is_active), "acknowledged": bool(is_acknowledged)}
        alarm = {"severity": "warning", "shelved_until": None} | msgspec.json.decode(body) | state
        latest[alarm["alarm"], alarm["stream"]] = alarm
    for event in unstored:
        if event.instrument != instrument:
            continue
        key = (event.alarm, event.stream)
        if event.event == "raised":
            state = {"stored": False, "standing": True, "acknowledged": False, "shelved_until": None}
            latest[key] = msgspec.to_builtins(event) | state
        elif key in latest:
            latest[key]["standing"] = False
    return [alarm for alarm in latest.values() if alarm["standing"] or not alarm["acknowledged"]]
