"""The one writer: it commits what has arrived, and only then publishes it."""

import logging
import sqlite3
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from itertools import groupby
from typing import TypeVar

import msgspec
import zmq
from msgspec import UNSET
from sqlite_utils import Database

from ..spectra.errors import InputError
from .entries import Entry, Item, Job
from .inbox import LIVE_SHARE_BYTES, Inbox
from .messages import SpectrumMessage, StatusMessage, topic
from .store import alarms, driver_memory, events, results, scans, sequences
from .store.connection import is_damage

log = logging.getLogger(__name__)

T = TypeVar("T")

_RETRY_S = 2.0
_JOB_PATIENCE_S = 15.0
_BACKLOG_BYTES = 128 * 2**20
_NOTE_BYTES = 2048


class Recorder:
    """Owns the writing connection and the PUB socket. All that arrives during one commit shares the next.

    While the store fails, results go out marked as not stored, and wait in a bounded backlog. They are
    stored when it works again, still without a ``seq``, so that no subscriber gets one twice.
    """

    def __init__(self, db: Database, publisher: zmq.Socket[bytes]) -> None:
        self.inbox = Inbox[Item]()
        self.turned_at = time.monotonic()
        self.warning: str | None = None
        self.damage: str | None = None
        self._db = db
        self._publisher = publisher
        self._seq_at_start: dict[str, int] = {}
        self._seq: dict[str, int] = {}
        self._alarm_seq: dict[str, int] = {}
        self._error: str | None = None
        self._retry_at = 0.0
        self._backlog: deque[Entry] = deque()
        self._backlog_bytes = 0
        self._lost: Counter[str] = Counter()

    def enrol(self, instrument: str) -> None:
        """Take up an instrument's counts from the store. Once the recorder runs, only a job may call this."""
        if instrument not in self._seq:
            self._alarm_seq[instrument] = sequences.last(self._db, "alarms", instrument)
            self._seq[instrument] = self._seq_at_start[instrument] = sequences.last(
                self._db, "results", instrument
            )

    def run_job(self, work: Callable[[Database], T], patience_s: float | None = _JOB_PATIENCE_S) -> T:
        """Have the writer do something between two commits, and give what comes of it."""
        outcome = Future[T]()
        if self.note(Job(work, outcome), "jobs"):
            with suppress(TimeoutError):
                return outcome.result(patience_s)
            if not outcome.cancel():
                return outcome.result()
        raise InputError("the database is too busy, and nothing was changed. Try again.")

    def note(self, item: Item, sender: str) -> bool:
        """Queue something small, on a share apart from the sender's scans."""
        return self.inbox.offer([item], f"{sender}/notes", _NOTE_BYTES, LIVE_SHARE_BYTES)

    def complete(self, status: StatusMessage) -> StatusMessage:
        """Add what the recorder knows to an instrument's health."""
        name = status.instrument
        return msgspec.structs.replace(
            status,
            seq=self._seq[name],
            alarm_seq=self._alarm_seq[name],
            seq_at_start=self._seq_at_start[name],
            dropped=status.dropped + self._lost[name],
            store_error=self._error,
            store_warning=self.warning,
        )

    def run(self) -> None:
        while items := self.inbox.take():
            for _, run in groupby([item for item in items if isinstance(item, (Entry, Job))], key=type):
                self._write(list(run))
            if self._backlog:
                self._record([])
            for item in items:
                if isinstance(item, StatusMessage):
                    self._send("status", item.instrument, msgspec.json.encode(self.complete(item)))
                elif isinstance(item, SpectrumMessage):
                    self._send("spectrum", item.instrument, msgspec.json.encode(item))
            self.turned_at = time.monotonic()
        self._retry_at = 0
        self._record([])
        if unsaved := sum(entry.result is not None for entry in self._backlog):
            log.error("%d scans were published but never stored: %s", unsaved, self._error)

    def _write(self, run: list[Entry | Job]) -> None:
        self._record([item for item in run if isinstance(item, Entry)])
        for job in (item for item in run if isinstance(item, Job)):
            if job.outcome.set_running_or_notify_cancel():
                try:
                    outcome = job.work(self._db)
                    self._publish_alarms()
                    job.outcome.set_result(outcome)
                except Exception as error:  # noqa: BLE001 - whoever waits for the job gets it
                    job.outcome.set_exception(error)

    def _record(self, entries: Sequence[Entry]) -> None:
        if not entries and not self._backlog:
            return
        has_alarms = bool(self._backlog) or any(entry.alarms for entry in entries)
        bodies = self._try_commit(entries) if time.monotonic() >= self._retry_at else None
        for instrument, body in self._hold(entries) if bodies is None else bodies:
            self._send("label", instrument, body)
        if has_alarms and bodies is not None:
            self._publish_alarms()

    def _publish_alarms(self) -> None:
        with suppress(sqlite3.Error):
            for name, seq in self._alarm_seq.items():
                for body in sequences.bodies_after(self._db, "alarms", name, seq, -1):
                    self._send("alarm", name, body.encode())
                    self._alarm_seq[name] += 1

    def _try_commit(self, entries: Sequence[Entry]) -> list[tuple[str, bytes]] | None:
        seq = dict(self._seq)
        for entry in entries:
            if entry.result:
                seq[entry.instrument] += 1
                entry.result.message.seq = seq[entry.instrument]
        try:
            with self._db.atomic():
                self._insert(self._backlog)
                bodies = self._insert(entries)
        except sqlite3.Error as error:
            if self._error is None:
                log.error("Storing fails (%s). Labels still go out, marked as not stored.", error)
            self._error, self._retry_at = str(error), time.monotonic() + _RETRY_S
            self.damage = f"The database is damaged: {error}." if is_damage(error) else self.damage
            return None
        if self._error is not None:
            log.info("Storing works again, and has caught up.")
        self._seq, self._error, self._backlog_bytes = seq, None, 0
        self._backlog.clear()
        return bodies

    def _insert(self, entries: Sequence[Entry]) -> list[tuple[str, bytes]]:
        bodies, rows = [], []
        ids = iter(
            scans.add(self._db, [(entry.instrument, scan) for entry in entries for scan in entry.scans])
        )
        for entry in entries:
            own_scan = None
            for scan, scan_id in zip(entry.scans, ids, strict=False):
                own_scan = scan_id if scan.spectra == 1 else None
            if entry.result:
                message, reading, follows = entry.result
                bodies.append((entry.instrument, body := msgspec.json.encode(message)))
                rows.append(results.row(message, body, entry.time_ms, (own_scan, reading, follows)))
            for alarm in entry.alarms:
                alarms.add(self._db, alarm)
            driver_memory.apply(self._db, entry.instrument, entry.memory)
            if entry.event:
                events.add(self._db, entry.instrument, entry.time_ms, *entry.event)
        results.add(self._db, rows)
        return bodies

    def _hold(self, entries: Sequence[Entry]) -> list[tuple[str, bytes]]:
        bodies = []
        for entry in entries:
            if entry.result:
                entry.result.message.seq, entry.result.message.stored = UNSET, False
                bodies.append((entry.instrument, msgspec.json.encode(entry.result.message)))
            for alarm in entry.alarms:
                self._send(
                    "alarm",
                    entry.instrument,
                    msgspec.json.encode(msgspec.structs.replace(alarm, stored=False)),
                )
            if self._backlog_bytes < _BACKLOG_BYTES:
                self._backlog.append(entry)
                self._backlog_bytes += entry.size_bytes
            else:
                self._lost[entry.instrument] += entry.result is not None
        return bodies

    def _send(self, kind: str, instrument: str, body: bytes) -> None:
        self._publisher.send(topic(kind, instrument), zmq.SNDMORE)
        self._publisher.send(body)
