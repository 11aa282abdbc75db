"""The one writer: it commits what has arrived, and only then publishes it."""

import itertools
import logging
import secrets
import sqlite3
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

import msgspec
import zmq
from msgspec import UNSET
from sqlite_utils import Database

from ...spectra.errors import InputError
from ..protocol.messages import SpectrumMessage, StatusMessage, topic
from ..store import alarms, driver_memory, events, results, scans, sequences
from ..store.clock import LeapWatch
from ..store.connection import BusyStoreError, is_damage, open_writer
from ..store.data_folder import DataFolder
from ..store.recovery import replace_store
from ..times import now_ms
from .backlog import Backlog
from .records import Item, Job, Record
from .write_queue import LIVE_QUOTA_BYTES, WriteQueue

log = logging.getLogger(__name__)

T = TypeVar("T")

_RETRY_S = 2.0
_JOB_TIMEOUT_S = 15.0
_NOTE_BYTES = 2048


class Recorder:
    """Owns the writing connection and the PUB socket. All that arrives during one commit shares the next.

    While the store fails, results go out marked as not stored, and wait in a bounded backlog. They are
    stored when it works again, with a ``seq`` and the ``outage_id`` by which a subscriber knows them again.
    A damaged database is replaced between two commits, so the instruments never stop for it.
    """

    def __init__(self, folder: DataFolder, publisher: zmq.Socket[bytes]) -> None:
        self.write_queue = WriteQueue()
        self.backlog = Backlog()
        self.turned_at = time.monotonic()
        self.warning: str | None = None
        self.damage: str | None = None
        """Any thread may say here how the database is damaged, to have it replaced."""
        self.problems: dict[str, str | None] = {}
        """What background work reports, by the name of its alarm. A name that is absent has not been judged."""
        self.db = open_writer(folder.database)
        """Once the recorder runs, only a job may use it."""
        self._folder = folder
        self._publisher = publisher
        self._leaps = LeapWatch()
        self._seq_at_start: dict[str, int] = {}
        self._seq: dict[str, int] = {}
        self._alarm_seq: dict[str, int] = {}
        self._error: str | None = None
        self._retry_at = 0.0
        self._replace_at = 0.0
        self._outage_ids = map(f"{secrets.token_hex(4)}-{{}}".format, itertools.count(1))

    def close(self) -> None:
        self.db.close()

    def register(self, instrument: str) -> None:
        """Take up an instrument's counts from the store. Once the recorder runs, only a job may call this."""
        if instrument not in self._seq:
            self._alarm_seq[instrument] = sequences.last(self.db, "alarms", instrument)
            self._seq[instrument] = self._seq_at_start[instrument] = sequences.last(
                self.db, "results", instrument
            )

    def run_job(self, work: Callable[[Database], T], timeout_s: float | None = _JOB_TIMEOUT_S) -> T:
        """Have the writer do something between two commits, and give what comes of it."""
        outcome = Future[T]()
        if self.note(Job(work, outcome), "jobs"):
            with suppress(TimeoutError):
                return outcome.result(timeout_s)
            if not outcome.cancel():
                return outcome.result()
        raise BusyStoreError("the database is too busy, and nothing was changed. Try again.")

    def checked_time_ms(self, db: Database) -> int:
        """Return the time, once any leap of the clock is on record. Only a job may call this."""
        time_ms = now_ms()
        with db.atomic():
            self._leaps.check(db, time_ms)
        self._leaps.committed()
        return time_ms

    def note(self, item: Item, sender: str) -> bool:
        """Queue something small, on a share apart from the sender's scans."""
        return self.write_queue.offer([item], f"{sender}/notes", _NOTE_BYTES, LIVE_QUOTA_BYTES)

    def complete(self, status: StatusMessage) -> StatusMessage:
        """Add what the recorder knows to an instrument's health."""
        name = status.instrument
        return msgspec.structs.replace(
            status,
            seq=self._seq[name],
            alarm_seq=self._alarm_seq[name],
            seq_at_start=self._seq_at_start[name],
            dropped=status.dropped + self.backlog.lost[name],
            store_error=self._error,
            store_warning=self.warning,
            problems={name: text for name, text in self.problems.copy().items() if text},
            installation=self._folder.installation,
        )

    def run(self) -> None:
        while items := self.write_queue.take():
            self._replace_if_damaged()
            for _, run in itertools.groupby(
                [item for item in items if isinstance(item, (Record, Job))], key=type
            ):
                self._write(list(run))
            self._record([])
            for item in items:
                if isinstance(item, StatusMessage):
                    self._send("status", item.instrument, msgspec.json.encode(self.complete(item)))
                elif isinstance(item, SpectrumMessage):
                    self._send("spectrum", item.instrument, msgspec.json.encode(item))
            self.turned_at = time.monotonic()
        self._replace_if_damaged()
        self._retry_at = 0
        self._record([])
        if unsaved := sum(bool(entry.result) and not entry.waits_for_store for entry in self.backlog.entries):
            log.error("%d scans were published but never stored: %s", unsaved, self._error)

    def _replace_if_damaged(self) -> None:
        if self.damage is None or time.monotonic() < self._replace_at:
            return
        try:
            self.db.close()
            replace_store(self._folder.database, list(self._seq), self.damage)
            self.db = open_writer(self._folder.database)
            self._carry_on_counting()
        except (OSError, InputError, sqlite3.Error) as error:
            self._fail(f"the damaged database cannot be set aside: {error}")
            self._replace_at = self._retry_at
            return
        self._leaps = LeapWatch()
        self._retry_at = 0
        self.damage = None
        self._publish_alarms()

    def _carry_on_counting(self) -> None:
        """What was published is known here for certain, whatever could be read of the damaged file."""
        with self.db.atomic():
            for name, seq in self._seq.items():
                self._seq[name] = max(seq, sequences.last(self.db, "results", name))
                self.db.execute(
                    "INSERT OR REPLACE INTO spent_seqs VALUES (?, 'results', ?)", (name, self._seq[name])
                )

    def _write(self, run: list[Record | Job]) -> None:
        self._record([item for item in run if isinstance(item, Record)])
        for job in (item for item in run if isinstance(item, Job)):
            if job.outcome.set_running_or_notify_cancel():
                try:
                    outcome = job.work(self.db)
                    self._publish_alarms()
                    job.outcome.set_result(outcome)
                except Exception as error:  # noqa: BLE001 - whoever waits for the job gets it
                    self._note_damage(error)
                    job.outcome.set_exception(error)

    def _record(self, entries: Sequence[Record]) -> None:
        if not entries and not self.backlog.entries:
            return
        has_alarms = bool(self.backlog.alarms) or any(entry.alarms for entry in entries)
        bodies = self._try_commit(entries) if time.monotonic() >= self._retry_at else None
        if bodies is None:
            for entry in entries:
                self._hold(entry)
            return
        for instrument, body in bodies:
            self._send("label", instrument, body)
        if has_alarms:
            self._publish_alarms()

    def _publish_alarms(self) -> None:
        with suppress(sqlite3.Error):
            for name, seq in self._alarm_seq.items():
                for body in sequences.bodies_after(self.db, "alarms", name, seq, -1):
                    self._send("alarm", name, body.encode())
                    self._alarm_seq[name] = msgspec.json.decode(body)["seq"]

    def _try_commit(self, new: Sequence[Record]) -> list[tuple[str, bytes]] | None:
        """Store the backlog and these entries. Return the results to publish, or ``None`` if storing fails."""
        entries = [*self.backlog.entries, *new]
        seq = dict(self._seq)
        for entry in entries:
            if entry.result:
                seq[entry.instrument] += 1
                entry.result.message.seq = seq[entry.instrument]
        try:
            with self.db.atomic():
                bodies = self._insert(entries)
        except sqlite3.Error as error:
            self._note_damage(error)
            self._fail(str(error))
            return None
        if self._error is not None:
            log.info("Storing works again, and has caught up.")
        self._leaps.committed()
        self._seq = seq
        self._error = None
        self.backlog.clear()
        return bodies

    def _fail(self, reason: str) -> None:
        if self._error is None:
            log.error("Storing fails (%s). Labels still go out, marked as not stored.", reason)
        self._error = reason
        self._retry_at = time.monotonic() + _RETRY_S

    def _note_damage(self, error: Exception) -> None:
        if isinstance(error, sqlite3.Error) and is_damage(error):
            self.damage = f"The database is damaged: {error}."

    def _insert(self, entries: Sequence[Record]) -> list[tuple[str, bytes]]:
        stored_ms = now_ms()
        self._leaps.check(self.db, stored_ms)
        packed = [(entry.instrument, scan) for entry in entries for scan in entry.scans]
        scan_id = scans.add(self.db, packed, stored_ms).start - 1
        unpublished = []
        rows = []
        for entry in entries:
            scan_id += len(entry.scans)
            if entry.result:
                message, reading, follows, has_scan = entry.result
                body = msgspec.json.encode(message)
                rows.append(
                    results.row(
                        message, body, entry.time_ms, (scan_id if has_scan else None, reading, follows)
                    )
                )
                if message.outage_id is UNSET:
                    unpublished.append((entry.instrument, body))
            for alarm in entry.alarms:
                alarms.add(self.db, alarm)
            driver_memory.apply(self.db, entry.instrument, entry.memory)
            if entry.event:
                events.add(self.db, entry.instrument, entry.time_ms, *entry.event)
        results.add(self.db, rows, stored_ms)
        return unpublished

    def _hold(self, entry: Record) -> None:
        self.backlog.add(entry)
        if entry.result and not entry.waits_for_store:
            entry.result.message.outage_id = next(self._outage_ids)
            unstored = msgspec.structs.replace(entry.result.message, seq=UNSET, stored=False)
            self._send("label", entry.instrument, msgspec.json.encode(unstored))
        for alarm in entry.alarms:
            self._send(
                "alarm", entry.instrument, msgspec.json.encode(msgspec.structs.replace(alarm, stored=False))
            )

    def _send(self, kind: str, instrument: str, body: bytes) -> None:
        self._publisher.send(topic(kind, instrument), zmq.SNDMORE)
        self._publisher.send(body)
