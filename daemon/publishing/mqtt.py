"""Passing results and alarms on to a site's MQTT broker. The store is the queue, so an outage loses nothing."""

import json
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import msgspec
from sqlite_utils import Database

from ..config.settings import Mqtt
from ..protocol.endpoints import Endpoints
from ..store import sequences
from ..store.connection import open_reader
from ..store.data_folder import DataFolder
from ..subscriber import Message
from .mqtt_broker import Broker

log = logging.getLogger(__name__)

Positions = dict[str, dict[str, int]]
"""The last ``seq`` sent, by kind of message and instrument."""

_RETRY_S = 2.0
_SAVE_INTERVAL_S = 1.0
_POLL_S = 0.1
_PAGE = 1000


class Forwarder:
    """Sends each message at least once and in order. After a crash the last few may repeat, with their ``seq``."""

    def __init__(self, settings: Mqtt, folder: Path) -> None:
        self._broker = Broker(settings)
        self._settings = settings
        self._database = DataFolder(folder).database
        self._file = folder / "mqtt-position.json"
        self._sent: Positions = {}
        self._has_failed = False
        self._save_at = 0.0

    def resume(self, db: Database) -> None:
        """Take up the saved positions. The first time, what is already stored counts as sent.

        An instrument that has no position was added since, and is sent from its first message.
        """
        try:
            saved = msgspec.json.decode(self._file.read_bytes(), type=Positions)
            self._sent = {kind: saved.get(kind, {}) for kind in sequences.TABLES}
        except FileNotFoundError:
            self._sent = _last_seqs(db)
        except (OSError, msgspec.DecodeError) as error:
            log.warning(
                "%s cannot be read (%s), so all that is stored is forwarded again.", self._file, error
            )
            self._sent = {kind: {} for kind in sequences.TABLES}
        # A position beyond the store belongs to a database that was deleted.
        for kind, last in _last_seqs(db).items():
            self._sent[kind] = {name: min(seq, last.get(name, 0)) for name, seq in self._sent[kind].items()}
        self._save()

    def reload_password(self) -> None:
        """Read the password's file again. Raises ``InputError`` if that fails."""
        self._broker.reload_password()

    def run(self, endpoints: Endpoints, report: Callable[[str | None], None], stop: threading.Event) -> None:
        """Forward until ``stop`` is set. ``report`` is told why that fails, and ``None`` when it works."""
        while not stop.is_set():
            try:
                with closing(self._broker):
                    self._broker.connect()
                    self._forward(endpoints, lambda: report(None), stop)
            except (OSError, RuntimeError, ValueError) as error:
                problem = (
                    f"nothing reaches the MQTT broker {self._settings.host}:{self._settings.port}: {error}"
                )
                if not self._has_failed:
                    log.warning("%s", problem)
                self._has_failed = True
                report(problem)
                stop.wait(_RETRY_S)
            finally:
                self._save()

    def _forward(self, endpoints: Endpoints, confirm: Callable[[], None], stop: threading.Event) -> None:
        for kind, message in self._stored():
            if stop.is_set():
                return
            self._send(kind, message)
            self._sent[kind][message["instrument"]] = message["seq"]
            confirm()
        with ExitStack() as stack:
            sources = {
                kind: stack.enter_context(endpoints.subscribe(after=0, kind=kind)) for kind in self._sent
            }
            for kind, source in sources.items():
                source.position.update(self._sent[kind])
            while not stop.is_set():
                self._broker.keep_alive()
                for kind, source in sources.items():
                    if (received := source.receive(_POLL_S if kind == "label" else 0)) is not None:
                        self._send(kind, received)
                    self._sent[kind] |= source.position
                self._save_if_due()
                self._has_failed = False
                confirm()

    def _stored(self) -> Iterator[tuple[str, Message]]:
        """Yield a page at a time of what is unsent, also of instruments that have left the config."""
        for kind, table in reversed(sequences.TABLES.items()):
            with open_reader(self._database) as db:
                last_seqs = _last_seqs(db)[kind]
            for name, last in last_seqs.items():
                while (sent := self._sent[kind].get(name, 0)) < last:
                    with open_reader(self._database) as db:
                        bodies = sequences.bodies_after(db, table, name, sent, _PAGE)
                    if not bodies:
                        break
                    yield from ((kind, json.loads(body)) for body in bodies)

    def _send(self, kind: str, message: Message) -> None:
        self._broker.publish(f"{self._settings.prefix}/{kind}/{message['instrument']}", json.dumps(message))
        self._save_if_due()

    def _save_if_due(self) -> None:
        if time.monotonic() > self._save_at:
            self._save()

    def _save(self) -> None:
        self._save_at = time.monotonic() + _SAVE_INTERVAL_S
        text = json.dumps(self._sent)
        with suppress(OSError):
            if not self._file.exists() or self._file.read_text(encoding="utf-8") != text:
                self._file.with_suffix(".partial").write_text(text, encoding="utf-8")
                self._file.with_suffix(".partial").replace(self._file)


def _last_seqs(db: Database) -> Positions:
    return {
        kind: {name: sequences.last(db, table, name) for name in _instruments(db, table)}
        for kind, table in sequences.TABLES.items()
    }


def _instruments(db: Database, table: sequences.Table) -> Iterator[str]:
    name = ""
    while name := db.execute(f"SELECT min(instrument) FROM {table} WHERE instrument > ?", (name,)).fetchone()[
        0
    ]:
        yield name
