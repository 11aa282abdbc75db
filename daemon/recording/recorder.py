"""The one writer: it commits what has arrived, and only then publishes it."""

import itertools
import logging
import sqlite3
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

import msgspec
import zmq
from sqlite_utils import Database

from ...spectra.errors import InputError
from ..protocol.messages import SpectrumMessage, StatusMessage
from ..store import sequences
from ..store.clock import LeapWatch
from ..store.connection import BusyStoreError, is_damage, open_writer
from ..store.data_folder import DataFolder
from ..store.recovery import replace_store
from ..times import now_ms
from .backlog import Backlog
from .publisher import Publisher
from .records import Item, Job, Record
from .store_scans import insert_records
from .write_queue import LIVE_QUOTA_BYTES, WriteQueue

log = logging.getLogger(__name__)

T = TypeVar("T")

# Each attempt on a locked store holds up the labels, so attempts are spaced. A judgement.
_RETRY_S = 2.0
# How long a job may wait for its turn before it is called off. A judgement.
_JOB_TIMEOUT_S = 15.0
# What an item without scans is charged against its sender's quota.
_SMALL_ITEM_BYTES = 2048


class Recorder:
    """Owns the writing connection and the publisher. All that arrives during one commit shares the next.

    While the store fails, results go out marked as not stored, and wait in a bounded backlog. They are
    stored when it works again, with a ``seq`` and the ``outage_id`` by which a subscriber knows them again.
    A damaged database is replaced between two commits, so the instruments never stop for it.
    """

    def __init__(self, folder: DataFolder, socket: zmq.Socket[bytes]) -> None:
        self.write_queue = WriteQueue()
        self.backlog = Backlog()
        self.last_round_at = time.monotonic()
        """When the writer last finished a round, by the monotonic clock."""
        self.warning: str | None = None
        """Housekeeping's warning about the disk, if any."""
        self.damage: str | None = None
        """Any thread may say here how the database is damaged, to have it replaced."""
        self.problems: dict[str, str | None] = {}
        """What background work reports, by the name of its alarm. A name that is absent has not been judged."""
        self.db = open_writer(folder.database)
        """Once the recorder runs, only a job may use it."""
        self._folder = folder
        self._publisher = Publisher(socket)
        self._leaps = LeapWatch()
        self._seq_at_start: dict[str, int] = {}
        self._seq: dict[str, int] = {}
        self._error: str | None = None
        self._retry_at = 0.0
        self._replace_at = 0.0

    def close(self) -> None:
        self.db.close()

    def register(self, instrument: str) -> None:
        """Resume an instrument's ``seq`` from the store. Once the recorder runs, only a job may call this."""
        if instrument not in self._seq:
            self._publisher.alarm_seq[instrument] = sequences.last(self.db, "alarms", instrument)
            self._seq_at_start[instrument] = sequences.last(self.db, "results", instrument)
            self._seq[instrument] = self._seq_at_start[instrument]

    def run_job(self, work: Callable[[Database], T], timeout_s: float | None = _JOB_TIMEOUT_S) -> T:
        """Have the writer do something between two commits, and return its result.

        Raises:
            BusyStoreError: The work had not begun within ``timeout_s``, and never will.
        """
        outcome = Future[T]()
        if self.enqueue(Job(work, outcome), "jobs"):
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

    def enqueue(self, item: Item, sender: str) -> bool:
        """Queue something small, on a quota apart from the sender's scans."""
        return self.write_queue.offer([item], f"{sender}/notes", _SMALL_ITEM_BYTES, LIVE_QUOTA_BYTES)

    def complete(self, status: StatusMessage) -> StatusMessage:
        """Add what the recorder knows to an instrument's health."""
        name = status.instrument
        return msgspec.structs.replace(
            status,
            seq=self._seq[name],
            alarm_seq=self._publisher.alarm_seq[name],
            seq_at_start=self._seq_at_start[name],
            dropped=status.dropped + self.backlog.lost[name],
            store_error=self._error,
            store_warning=self.warning,
            problems={name: text for name, text in self.problems.copy().items() if text},
            installation=self._folder.installation,
        )

    def run(self) -> None:
        """Write until the queue is closed and drained, then try the backlog one last time."""
        while items := self.write_queue.take():
            self._replace_if_damaged()
            writes = [item for item in items if isinstance(item, (Record, Job))]
            for _, consecutive in itertools.groupby(writes, key=type):
                self._write(list(consecutive))
            self._retry_backlog()
            self._publish_status_and_spectra(items)
            self.last_round_at = time.monotonic()
        self._replace_if_damaged()
        self._retry_at = 0
        self._retry_backlog()
        lost = sum(bool(record.result) and not record.waits_for_store for record in self.backlog.records)
        if lost:
            log.error("%d scans were published but never stored: %s", lost, self._error)

    def _publish_status_and_spectra(self, items: Sequence[Item]) -> None:
        for item in items:
            if isinstance(item, StatusMessage):
                self._publisher.send("status", item.instrument, msgspec.json.encode(self.complete(item)))
            elif isinstance(item, SpectrumMessage):
                self._publisher.send("spectrum", item.instrument, msgspec.json.encode(item))

    def _replace_if_damaged(self) -> None:
        if self.damage is None or time.monotonic() < self._replace_at:
            return
        try:
            self.db.close()
            replace_store(self._folder.database, list(self._seq), self.damage)
            self.db = open_writer(self._folder.database)
            self._resume_sequences()
        except (OSError, InputError, sqlite3.Error) as error:
            self._fail(f"the damaged database cannot be set aside: {error}")
            self._replace_at = self._retry_at
            return
        self._leaps = LeapWatch()
        self._retry_at = 0
        self.damage = None
        self._publisher.send_stored_alarms(self.db)

    def _resume_sequences(self) -> None:
        """What was published is known here for certain, whatever could be read of the damaged file."""
        with self.db.atomic():
            for name, seq in self._seq.items():
                sequences.advance(self.db, "results", name, seq)
                self._seq[name] = sequences.last(self.db, "results", name)

    def _write(self, items: list[Record | Job]) -> None:
        self._commit_and_publish([item for item in items if isinstance(item, Record)])
        for item in items:
            if isinstance(item, Job):
                self._execute(item)

    def _execute(self, job: Job) -> None:
        if not job.outcome.set_running_or_notify_cancel():
            return
        try:
            outcome = job.work(self.db)
            self._publisher.send_stored_alarms(self.db)
            job.outcome.set_result(outcome)
        except Exception as error:  # noqa: BLE001 - whoever waits for the job gets it
            self._note_damage(error)
            job.outcome.set_exception(error)

    def _retry_backlog(self) -> None:
        self._commit_and_publish([])

    def _commit_and_publish(self, records: Sequence[Record]) -> None:
        if not records and not self.backlog.records:
            return
        has_alarms = bool(self.backlog.alarms) or any(record.alarms for record in records)
        bodies = self._try_commit(records) if time.monotonic() >= self._retry_at else None
        if bodies is None:
            for record in records:
                self.backlog.add(record)
                self._publisher.send_unstored(record)
            return
        for instrument, body in bodies:
            self._publisher.send("label", instrument, body)
        if has_alarms:
            self._publisher.send_stored_alarms(self.db)

    def _try_commit(self, new: Sequence[Record]) -> list[tuple[str, bytes]] | None:
        """Store the backlog and these records. Return the results to publish, or ``None`` if storing fails."""
        records = [*self.backlog.records, *new]
        seq = dict(self._seq)
        for record in records:
            if record.result:
                seq[record.instrument] += 1
                record.result.message.seq = seq[record.instrument]
        try:
            with self.db.atomic():
                stored_ms = now_ms()
                self._leaps.check(self.db, stored_ms)
                bodies = insert_records(self.db, records, stored_ms)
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
