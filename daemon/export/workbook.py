"""Results as an Excel workbook, in which text stays text in any script."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import IO, Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter
from sqlite_utils import Database

from ...spectra.errors import InputError
from ..config import arguments
from ..config.loader import Config
from ..store import batches, notes
from ..store.data_folder import open_store
from ..store.excerpts import Excerpt
from ..times import from_ms
from .results import ResultRows
from .selection import Moment, select

# Excel's limits for one sheet.
_MAX_ROWS = 1_048_576
_MAX_COLUMNS = 16_384
_TIME_FORMAT = "yyyy-mm-dd hh:mm:ss.000"
# In characters. Excel shows a time as ##### if its column is too narrow.
_TIME_WIDTH = 24
_MIN_WIDTH = 11
_ROWS_PER_REPORT = 1000
# XML cannot hold these.
_UNWRITABLE = dict.fromkeys({*range(32), 0xFFFE, 0xFFFF} - {*b"\t\n\r"}, "\N{REPLACEMENT CHARACTER}")


def write_xlsx(
    config: Config,
    instrument: str,
    output: IO[bytes],
    *,
    batch: str | None = None,
    start: Moment = None,
    end: Moment = None,
    stream: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Write a workbook of the results, with the batches and the notes of that time on sheets of their own.

    Results beyond Excel's 1,048,576 rows go on to further sheets. Rows pass through a temporary file, not memory.

    Args:
        config: The installation.
        instrument: The instrument's name.
        output: A file that is open for writing bytes.
        batch: As for ``write_csv``.
        start: As for ``write_csv``.
        end: As for ``write_csv``.
        stream: As for ``write_csv``.
        progress: Called now and then with the number of results written and their total.

    Raises:
        InputError: An argument is wrong, nothing is recorded yet, or there are more columns than Excel takes.
    """
    settings = arguments.instrument_of(config, instrument)
    _require_binary(output)
    if progress is not None:
        arguments.require_callable("progress", progress)
    with open_store(config) as db:
        excerpt = select(db, settings, batch, start, end, stream)
        rows = ResultRows(db, excerpt)
        if len(rows.header) > _MAX_COLUMNS:
            raise InputError(
                f"the results have {len(rows.header)} columns, and Excel takes {_MAX_COLUMNS}. Use --format csv."
            )
        book = Workbook(write_only=True)
        header = ["time (UTC)" if name == "time" else name for name in rows.header]
        _add_sheets(book, "results", header, _dated(rows, progress))
        header = ["batch", "stream", "start (UTC)", "stop (UTC)", "good", "note"]
        _add_sheets(book, "batches", header, _batch_rows(db, excerpt))
        _add_sheets(book, "notes", ["time (UTC)", "stream", "note", "by"], _note_rows(db, excerpt))
    book.save(output)


def _require_binary(output: IO[bytes]) -> None:
    try:
        output.write(b"")
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            'output must be a file that is open for writing bytes, as from open(path, "wb").'
        ) from None


def _dated(rows: ResultRows, progress: Callable[[int, int], None] | None) -> Iterator[list[Any]]:
    time_column = rows.header.index("time")
    for count, row in enumerate(rows):
        if progress and count % _ROWS_PER_REPORT == 0:
            progress(count, rows.count)
        row[time_column] = datetime.fromisoformat(row[time_column])
        yield row


def _batch_rows(db: Database, excerpt: Excerpt) -> Iterator[list[Any]]:
    for batch in batches.all_of(db, excerpt.instrument):
        first_shared_ms = max(batch.start_ms, excerpt.from_ms)
        if excerpt.holds(batch.stream, first_shared_ms) and batch.holds(batch.stream, first_shared_ms):
            stop = None if batch.stop_ms is None else from_ms(batch.stop_ms)
            yield [batch.name, batch.stream, from_ms(batch.start_ms), stop, batch.good, batch.note]


def _note_rows(db: Database, excerpt: Excerpt) -> Iterator[list[Any]]:
    for note in notes.all_of(db, excerpt.instrument):
        if excerpt.holds(note.stream, note.time_ms):
            yield [from_ms(note.time_ms), note.stream, note.text, note.who]


def _add_sheets(book: Workbook, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    sheet = _Sheet(book, title, header)
    sheet_count = 1
    for row in rows:
        if sheet.row_count == _MAX_ROWS:
            sheet_count += 1
            sheet = _Sheet(book, f"{title} {sheet_count}", header)
        sheet.append(row)


class _Sheet:
    """A sheet that is written row by row, under a header that stays in view."""

    def __init__(self, book: Workbook, title: str, header: Sequence[str]) -> None:
        self._sheet = book.create_sheet(title)
        self._sheet.freeze_panes = "A2"
        for number, name in enumerate(header, 1):
            width = _TIME_WIDTH if name.endswith("(UTC)") else max(_MIN_WIDTH, len(name) + 1)
            self._sheet.column_dimensions[get_column_letter(number)].width = width
        self.row_count = 0
        self.append(header)

    def append(self, row: Sequence[Any]) -> None:
        self._sheet.append([self._cell(value) for value in row])
        self.row_count += 1

    def _cell(self, value: object) -> object:
        if isinstance(value, str):
            cell = WriteOnlyCell(self._sheet, value.translate(_UNWRITABLE))
            # Otherwise "=1+1" would be a formula, and "#N/A" an error.
            cell.data_type = "s"
            return cell
        if isinstance(value, datetime):
            cell = WriteOnlyCell(self._sheet, value.replace(tzinfo=None))
            cell.number_format = _TIME_FORMAT
            return cell
        return value
