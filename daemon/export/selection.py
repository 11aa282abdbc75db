"""Which part of the record a caller means."""

from datetime import date

from sqlite_utils import Database

from ...spectra.errors import InputError
from ..config import arguments
from ..config.loader import InstrumentConfig
from ..store import batches
from ..store.batches import Batch
from ..store.excerpts import EARLIEST_MS, LATEST_MS, Excerpt
from ..times import format_ms, parse_ms

Moment = str | date | None


def batch_named(db: Database, instrument: str, name: str) -> Batch:
    for batch in batches.all_of(db, instrument):
        if batch.name == name:
            return batch
    raise InputError(f"{instrument} has no batch {name!r}. See `ionnose batch list`.")


def select(
    db: Database,
    settings: InstrumentConfig,
    batch: str | None,
    start: Moment,
    end: Moment,
    stream: str | None,
) -> Excerpt:
    """Return what meets all the conditions that are given. Raises ``InputError`` if nothing ever could."""
    arguments.require_optional_text(batch=batch, stream=stream)
    from_ms = EARLIEST_MS if start is None else parse_ms(arguments.as_time("start (--from)", start))
    to_ms = LATEST_MS if end is None else parse_ms(arguments.as_time("end (--to)", end, is_end=True))
    if from_ms > to_ms:
        period = f"{format_ms(from_ms)} to {format_ms(to_ms)}"
        raise InputError(f"the period {period} ends before it starts. Swap --from and --to.")
    if batch is None:
        if stream is not None and not _was_recorded(db, settings.name, stream):
            settings.stream(stream)
        return Excerpt(settings.name, from_ms, to_ms, stream, is_one_stream=stream is not None)
    whole = Excerpt.of_batch(settings.name, batch_named(db, settings.name, batch))
    if stream not in (None, whole.stream):
        raise InputError(f"batch {batch} did not run on stream {stream!r}. Leave --stream out.")
    if from_ms > whole.to_ms or to_ms < whole.from_ms:
        raise InputError(
            f"batch {batch}, which started at {format_ms(whole.from_ms)}, lies outside that period. "
            "Correct --from and --to, or leave them out."
        )
    return whole._replace(from_ms=max(from_ms, whole.from_ms), to_ms=min(to_ms, whole.to_ms))


def _was_recorded(db: Database, instrument: str, stream: str) -> bool:
    """A stream may have left the config since."""
    query = "SELECT 1 FROM results WHERE instrument = ? AND stream = ? LIMIT 1"
    return bool(db.execute(query, (instrument, stream)).fetchall())


class BatchFinder:
    """Tells the batch of a scan by its time, which also holds for a batch that was dated back."""

    def __init__(self, db: Database, instrument: str) -> None:
        self._newest_first = batches.all_of(db, instrument)[::-1]
        self._last: Batch | None = None

    def name_at(self, stream: str | None, time_ms: int) -> str | None:
        if not (self._last and self._last.holds(stream, time_ms)):
            self._last = next((batch for batch in self._newest_first if batch.holds(stream, time_ms)), None)
        return self._last.name if self._last else None
