"""The log of alarms. How each stands follows from its last events."""

from typing import Any

import msgspec
from msgspec import UNSET
from sqlite_utils import Database

from ..messages import AlarmMessage
from . import sequences


def add(db: Database, message: AlarmMessage) -> None:
    """Store an event under the instrument's next ``seq``."""
    seq = sequences.last(db, "alarms", message.instrument) + 1
    body = msgspec.json.encode(msgspec.structs.replace(message, seq=seq, stored=UNSET)).decode()
    db.execute(
        "INSERT INTO alarms (instrument, seq, alarm, stream, event, body) VALUES (?, ?, ?, ?, ?, ?)",
        (message.instrument, seq, message.alarm, message.stream, message.event, body),
    )


def needing_attention(db: Database, instrument: str) -> list[dict[str, Any]]:
    """Give each alarm that stands, or that cleared by itself and was never acknowledged, as it was last raised."""
    query = """
        SELECT body, max_cleared < seq, max_acknowledged > seq FROM alarms JOIN (
            SELECT max(seq * (event = 'raised')) AS max_raised, max(seq * (event = 'cleared')) AS max_cleared,
                   max(seq * (event = 'acknowledged')) AS max_acknowledged
            FROM alarms WHERE instrument = :name GROUP BY alarm, stream
        ) ON seq = max_raised WHERE instrument = :name ORDER BY seq"""
    return [
        msgspec.json.decode(body) | {"standing": bool(standing), "acknowledged": bool(acknowledged)}
        for body, standing, acknowledged in db.execute(query, {"name": instrument}).fetchall()
        if standing or not acknowledged
    ]
