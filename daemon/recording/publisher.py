"""What the recorder sends on the PUB socket, after a commit or in place of one that failed."""

import itertools
import logging
import secrets
import sqlite3
from contextlib import suppress
from typing import Any

import msgspec
import zmq
from msgspec import UNSET
from sqlite_utils import Database

from ..protocol.alarm_text import describe_alarm
from ..protocol.messages import topic
from ..store import sequences
from .records import Record

log = logging.getLogger(__name__)

_NO_LIMIT = -1


class Publisher:
    """Owns the PUB socket, so only the recorder's thread may send."""

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self.alarm_seq: dict[str, int] = {}
        """The ``seq`` of the last alarm event published, by instrument."""
        self._socket = socket
        run_id = secrets.token_hex(4)
        self._outage_ids = (f"{run_id}-{number}" for number in itertools.count(1))

    def send(self, kind: str, instrument: str, body: bytes) -> None:
        self._socket.send(topic(kind, instrument), zmq.SNDMORE)
        self._socket.send(body)

    def send_stored_alarms(self, db: Database) -> None:
        """Publish the alarm events stored since the last call. Any that cannot be read wait for the next."""
        with suppress(sqlite3.Error):
            for instrument, seq in self.alarm_seq.items():
                for body in sequences.bodies_after(db, "alarms", instrument, seq, _NO_LIMIT):
                    self.send("alarm", instrument, body.encode())
                    event = msgspec.json.decode(body)
                    self.alarm_seq[instrument] = event["seq"]
                    _log_alarm(event)

    def send_unstored(self, record: Record) -> None:
        """Publish a record's result and alarms, marked as not stored.

        The result in the record gets an ``outage_id``, by which a subscriber knows its stored copy again.
        """
        if record.result and not record.waits_for_store:
            record.result.message.outage_id = next(self._outage_ids)
            result = msgspec.structs.replace(record.result.message, seq=UNSET, stored=False)
            self.send("label", record.instrument, msgspec.json.encode(result))
        for alarm in record.alarms:
            event = msgspec.structs.replace(alarm, stored=False)
            self.send("alarm", record.instrument, msgspec.json.encode(event))
            _log_alarm(msgspec.to_builtins(event))


def _log_alarm(event: dict[str, Any]) -> None:
    needs_attention = event["event"] == "raised" and "shelved_until" not in event
    log.log(logging.WARNING if needs_attention else logging.INFO, "%s", describe_alarm(event))
