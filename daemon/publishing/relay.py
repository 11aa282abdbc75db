"""Passing stored messages on to another system, with retries. The store is the queue, so an outage loses nothing."""

import json
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Protocol

from sqlite_utils import Database

from ..protocol.endpoints import Endpoints
from ..store import sequences
from ..store.connection import open_reader
from ..store.data_folder import DataFolder
from ..subscriber import Message
from .positions import Positions, last_seqs

log = logging.getLogger(__name__)

# All three are judgements: the wait after a failure, how soon a stop is noticed, and how much one read of
# the store holds in memory.
_RETRY_S = 2.0
_POLL_S = 0.1
_PAGE_MESSAGES = 1000


class Destination(Protocol):
    """Where a relay delivers. On failure, methods raise ``OSError``, ``RuntimeError`` or ``ValueError``."""

    @property
    def description(self) -> str:
        """What follows "nothing reaches" in an alarm."""

    def connect(self) -> None: ...

    def keep_alive(self) -> None:
        """Called several times a second once the relay has caught up."""

    def send(self, kind: str, message: Message) -> None:
        """Return only once the message has been accepted."""

    def close(self) -> None:
        """Called after every ``connect``, even one that failed."""


class Relay:
    """Sends each message at least once and in order. After a crash the last few may repeat, with their ``seq``.

    Args:
        destination: Where to deliver.
        folder: The data folder.
        position_file: The name of the file in it that records what was sent.
        kinds: ``"label"``, ``"alarm"`` or both. After an outage the last is caught up first.
    """

    def __init__(
        self, destination: Destination, folder: Path, position_file: str, kinds: Sequence[str]
    ) -> None:
        self._destination = destination
        self._database = DataFolder(folder).database
        self._positions = Positions(folder / position_file, kinds)
        self._kinds = kinds
        self._is_failure_logged = False

    def resume(self, db: Database) -> None:
        """Find where to carry on. Call this before ``run``, and before anything new is stored."""
        self._positions.load(db)

    def run(self, endpoints: Endpoints, report: Callable[[str | None], None], stop: threading.Event) -> None:
        """Deliver until ``stop`` is set. ``report`` is told why that fails, and ``None`` when it works."""
        while not stop.is_set():
            try:
                with closing(self._destination):
                    self._destination.connect()
                    self._catch_up(report, stop)
                    if not stop.is_set():
                        self._follow(endpoints, report, stop)
            except (OSError, RuntimeError, ValueError) as error:
                problem = f"nothing reaches {self._destination.description}: {error}"
                if not self._is_failure_logged:
                    log.warning("%s", problem)
                self._is_failure_logged = True
                report(problem)
                stop.wait(_RETRY_S)
            finally:
                self._positions.save()

    def _catch_up(self, report: Callable[[str | None], None], stop: threading.Event) -> None:
        for kind, message in self._unsent():
            if stop.is_set():
                return
            self._destination.send(kind, message)
            self._positions.sent[kind][message["instrument"]] = message["seq"]
            self._positions.save_if_due()
            report(None)

    def _follow(
        self, endpoints: Endpoints, report: Callable[[str | None], None], stop: threading.Event
    ) -> None:
        sent = self._positions.sent
        with ExitStack() as stack:
            subscribers = {}
            for kind in self._kinds:
                subscribers[kind] = stack.enter_context(endpoints.subscribe(after=0, kind=kind))
                subscribers[kind].position.update(sent[kind])
            while not stop.is_set():
                self._destination.keep_alive()
                for kind, subscriber in subscribers.items():
                    # Waiting on the first kind alone keeps the others from slowing it.
                    message = subscriber.receive(_POLL_S if kind == self._kinds[0] else 0)
                    if message is not None:
                        self._destination.send(kind, message)
                    sent[kind] |= subscriber.position
                self._positions.save_if_due()
                self._is_failure_logged = False
                report(None)

    def _unsent(self) -> Iterator[tuple[str, Message]]:
        """Yield what is stored and unsent, also of instruments that have left the config."""
        for kind in reversed(self._kinds):
            with open_reader(self._database) as db:
                stored = last_seqs(db, kind)
            for instrument, last in stored.items():
                while (sent := self._positions.sent[kind].get(instrument, 0)) < last:
                    with open_reader(self._database) as db:
                        bodies = sequences.bodies_after(
                            db, sequences.TABLES[kind], instrument, sent, _PAGE_MESSAGES
                        )
                    if not bodies:
                        break
                    yield from ((kind, json.loads(body)) for body in bodies)
