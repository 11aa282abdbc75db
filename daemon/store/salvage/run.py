"""Copying what is left of a damaged database into the present one, in slices, and saying what was lost."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Protocol

import msgspec
from sqlite_utils import Database

from ....spectra.errors import InputError
from ...config.monitoring import DATA_LOST_ALARM, built_in_name
from ...protocol.messages import AlarmMessage
from ...times import format_ms, now_ms
from .. import alarms, durable, events
from ..schema import FORMAT
from . import merging, succession
from .damaged_file import DamagedFile, Found, Gap
from .layout import Table, tables
from .losses import LossCounter
from .notes import Note, Request, TableReport
from .pages import Row

log = logging.getLogger(__name__)

# Labels wait while a slice is written.
_SLICE_ROWS = 250
_SLICE_BYTES = 2 * 2**20
# These come last: retention must know the labels before it sees their scans, and rows need those they name.
_COPIED_LAST = ("model_history", "axes", "scans", "results")
# These describe the present, which an old row must not change. A new database has taken them at its start.
_CURRENT_STATE = ("driver_memory", "spent_seqs", "clock")
_MAX_LOSSES_IN_SUMMARY = 8
_AFTER_LOST_MEMORY = (
    "Files in a watched folder will be read again if the note of them is lost, so move away those that are "
    "recorded. A filament whose state is lost counts as tripped until `ionnose reset`"
)


class SalvageReport(msgspec.Struct, frozen=True):
    """What became of each table of the database at ``source``."""

    source: str
    tables: list[TableReport]

    @property
    def copied(self) -> int:
        return sum(table.copied for table in self.tables)

    def losses(self) -> list[str]:
        """Return a line for each run of lost rows. A table's last line also says what follows from the loss."""
        lines = []
        for table in self.tables:
            lines += _loss_lines(table)
            if table.consequence:
                lines[-1] += f". {table.consequence}"
        return lines

    def summary(self) -> str:
        """Return a paragraph that is short enough for the log and for an alarm."""
        losses = [line for table in self.tables for line in _loss_lines(table)]
        if more := losses[_MAX_LOSSES_IN_SUMMARY:]:
            losses[_MAX_LOSSES_IN_SUMMARY:] = [f"and {len(more)} more, listed in the report beside it"]
        saved = f"{sum(table.readable for table in self.tables)} rows of {self.source} are saved"
        lost = f"Lost are {'; '.join(losses)}" if losses else "Nothing was lost"
        consequences = [table.consequence for table in self.tables if table.consequence]
        return ". ".join([saved, lost, *consequences])

    def text(self) -> str:
        """Return the whole report, as it is saved beside the source."""
        counts = [f"{table.table}: {table.readable} rows" for table in self.tables]
        lines = [f"Salvaged from {self.source}:", *counts, "", "Lost:", *(self.losses() or ["nothing"])]
        return "\n".join(lines) + "\n"


def _loss_lines(table: TableReport) -> list[str]:
    return [f"{table.table}: {loss.describe()}" for loss in table.lost]


class Writer(Protocol):
    """The way to the present database. ``is_recording`` is true in the daemon."""

    is_recording: bool

    def write(self, work: Callable[[Database], None]) -> None:
        """Have the one writer call ``work``, again if need be, until it returns."""

    def pause(self) -> None:
        """Let others run. This is called often, and may raise to stop the salvage."""


def open_source(path: Path, pause: Callable[[], None] = lambda: None) -> DamagedFile:
    """Open a database for salvage, or raise ``InputError`` if it is missing, too new or not ours."""
    try:
        source = DamagedFile(path, pause)
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Name a damaged-TIME/ionnose.db in the data folder."
        ) from error
    if source.has_schema and not {"model_history", "spent_seqs"} & source.roots.keys():
        source.close()
        raise InputError(f"{path} is not a database of ionnose's. Name a damaged-TIME/ionnose.db.")
    version = source.pages.user_version
    if source.has_schema and version > FORMAT:
        source.close()
        raise InputError(f"{path} has format {version}, and this ionnose reads up to {FORMAT}. Upgrade it.")
    return source


class Salvage:
    """Carries out one request, resuming where it was left. ``instruments`` get the alarm."""

    def __init__(self, note: Note, request: Request, writer: Writer, instruments: list[str]) -> None:
        self._note = note
        self._request = request
        self._path = note.source(request)
        self._writer = writer
        self._instruments = instruments
        self._keeps_ids = request.markers is not None
        self._progress = note.progress()

    def run(self) -> None:
        try:
            source = open_source(self._path, self._writer.pause)
        except InputError as error:
            self._progress.error = str(error)
        else:
            with closing(source):
                self._copy_tables(source)
        self._writer.write(self._finish)

    def _copy_tables(self, source: DamagedFile) -> None:
        reports = self._progress.tables
        names = [*(name for name in tables() if name not in _COPIED_LAST), *_COPIED_LAST]
        for at in range(max(0, len(reports) - 1), len(names)):
            if at == len(reports):
                reports.append(TableReport(names[at]))
            self._copy(source, tables()[names[at]], reports[at])
        if not (self._keeps_ids or source.has_schema or any(report.readable for report in reports)):
            self._progress.error = f"nothing in {self._path} can be read as a database of ionnose's."

    def _copy(self, source: DamagedFile, table: Table, report: TableReport) -> None:
        counter = LossCounter(source, table)
        rows = _counted_rows(source, table, counter)
        if self._is_only_counted(source, table):
            report.readable = sum(1 for _ in rows)
        elif self._keeps_ids:
            for part in _slices(islice(rows, report.readable, None)):
                insert = partial(merging.insert_with_ids, table=table, rows=part)
                self._writer.write(partial(self._store, table, part, insert))
        else:
            # What to do with a row depends on those before it, so an interrupted table starts again.
            report.readable = 0
            merger = merging.Merger(source, table, may_advance_seq=not self._writer.is_recording)
            for part in _slices(rows):
                merger.prepare(part)
                self._writer.write(partial(self._store, table, part, partial(merger.insert, rows=part)))
        report.lost = counter.losses()
        if report.lost and self._keeps_ids and table.name == "driver_memory":
            report.consequence = _AFTER_LOST_MEMORY

    def _is_only_counted(self, source: DamagedFile, table: Table) -> bool:
        if table.name == "clock_leaps":
            # They are placed by row ids, and mean nothing among others.
            return not self._keeps_ids
        if table.name == "driver_memory" and self._keeps_ids:
            # The new database has taken all that the tree reaches. Only a search can find more.
            return not any(isinstance(item, Gap) for item in source.reachable(table))
        return table.name in _CURRENT_STATE

    def _store(self, table: Table, rows: list[Row], insert: Callable[[Database], int], db: Database) -> None:
        with db.atomic():
            count = insert(db)
            merging.note_arrival(db, table, count)
        self._progress.tables[-1].readable += len(rows)
        self._progress.tables[-1].copied += count
        self._progress.done_bytes += sum(map(_size_bytes, rows))
        self._note.save(self._progress)

    def _finish(self, db: Database) -> None:
        report = SalvageReport(str(self._path), self._progress.tables)
        error = self._progress.error
        outcome = f"the salvage failed: {error}" if error else report.summary()
        has_loss = bool(error or report.losses())
        with db.atomic():
            if not error:
                succession.drop_markers(db, self._request.markers or {})
            if self._keeps_ids or report.copied:
                events.add(db, "", now_ms(), "salvage", outcome, self._request.who)
            if has_loss and (self._keeps_ids or report.copied):
                self._alarm(db, outcome)
        if not error:
            with suppress(OSError):
                durable.write(self._path.with_name(f"{self._path.name}.salvage.txt"), report.text().encode())
        self._note.finish(self._progress)
        if self._writer.is_recording:
            log.log(logging.ERROR if has_loss else logging.INFO, "%s.", outcome.rstrip("."))

    def _alarm(self, db: Database, detail: str) -> None:
        """The loss is over and done, so the alarm clears at once, and stays listed until it is acknowledged."""
        for name in self._instruments:
            # This alarm is never left active, so an active one of its name is a user's rule.
            alarm = built_in_name(DATA_LOST_ALARM, alarms.active_names(db, name))
            message = partial(
                AlarmMessage, time=format_ms(now_ms()), instrument=name, stream=None, severity="critical"
            )
            alarms.add(db, message(alarm=alarm, event="raised", detail=detail))
            alarms.add(db, message(alarm=alarm, event="cleared", detail=None))


def _counted_rows(source: DamagedFile, table: Table, counter: LossCounter) -> Iterator[Row]:
    for item in source.rows(table):
        counter.update(item)
        if isinstance(item, Found) and not succession.is_marker(table, item.row):
            yield item.row


def _size_bytes(row: Row) -> int:
    """Estimate a row's size, with 4 bytes for any number."""
    return sum(len(value) if isinstance(value, str | bytes) else 4 for value in row)


def _slices(rows: Iterator[Row]) -> Iterator[list[Row]]:
    part: list[Row] = []
    size_bytes = 0
    for row in rows:
        part.append(row)
        size_bytes += _size_bytes(row)
        if len(part) == _SLICE_ROWS or size_bytes > _SLICE_BYTES:
            yield part
            part = []
            size_bytes = 0
    if part:
        yield part
