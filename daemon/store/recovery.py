"""Going on in a new database when the present one is found damaged."""

import logging
from collections.abc import Collection
from contextlib import closing
from pathlib import Path

from ..protocol.messages import AlarmMessage
from ..times import format_ms, now_ms
from . import alarms, copies
from .connection import open_writer

log = logging.getLogger(__name__)


def replace_store(database: Path, instruments: Collection[str], damage: str) -> None:
    """Set a damaged database aside, and raise the alarm in the new one. The caller holds the lock."""
    aside = copies.replace_damaged(database, instruments)
    detail = f"the database was damaged, and is set aside as {aside}"
    log.error("%s Recording goes on in a new one: %s.", damage, detail)
    time = format_ms(now_ms())
    with closing(open_writer(database)) as db, db.atomic():
        for name in instruments:
            alarm = AlarmMessage(
                time=time,
                instrument=name,
                stream=None,
                alarm="store",
                event="raised",
                detail=detail,
                severity="critical",
            )
            alarms.add(db, alarm)
