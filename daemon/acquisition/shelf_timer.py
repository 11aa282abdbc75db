"""Bringing shelved alarms back when their time is up."""

from concurrent.futures import Future

from sqlite_utils import Database

from ..recording.recorder import Recorder
from ..recording.records import Job
from ..store import alarms
from ..times import format_ms, now_ms


class ShelfTimer:
    """The writer raises them, since only it knows for certain which are still active."""

    def __init__(self, instrument: str, db: Database, recorder: Recorder) -> None:
        self._instrument = instrument
        self._recorder = recorder
        self._due = alarms.next_shelf_end(db, instrument)
        self._outcome: Future[None] | None = None

    def follow(self, db: Database) -> None:
        """Take in a change of what is shelved."""
        self._due = alarms.next_shelf_end(db, self._instrument)

    def tick(self) -> None:
        """Never waits. If the writer fails, the time stays due, and a later call tries again."""
        due = self._due
        is_under_way = self._outcome is not None and not self._outcome.done()
        if due is None or due > format_ms(now_ms()) or is_under_way:
            return
        outcome = Future[None]()
        if self._recorder.enqueue(Job(self._end_shelving, outcome), self._instrument):
            self._outcome = outcome

    def _end_shelving(self, db: Database) -> None:
        with db.atomic():
            alarms.end_shelving(db, self._instrument)
        self.follow(db)
