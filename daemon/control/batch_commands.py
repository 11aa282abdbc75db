"""Starting, stopping and marking batches."""

from sqlite_utils import Database

from ...spectra.errors import InputError
from ..config.loader import InstrumentConfig
from ..protocol.requests import MarkBatch, StartBatch, StopBatch
from ..store import batches
from ..store.batches import Batch
from ..times import format_ms, now_ms, parse_ms


def describe(batch: Batch) -> dict[str, object]:
    stop = None if batch.stop_ms is None else format_ms(batch.stop_ms)
    return {
        "batch": batch.name,
        "stream": batch.stream,
        "start": format_ms(batch.start_ms),
        "stop": stop,
        "good": batch.good,
        "note": batch.note,
    }


def start(db: Database, instrument: InstrumentConfig, change: StartBatch) -> Batch:
    stream, at_ms, known = (
        instrument.stream(change.stream),
        _past(change.at),
        batches.all_of(db, instrument.name),
    )
    name = change.name.strip()
    if not name or not name.isprintable() or name in (batch.name for batch in known):
        raise InputError(
            f"{change.name!r} cannot name a new batch: it is empty, not one line, or taken. Choose another."
        )
    stop_ms = None if change.until is None else _past(change.until)
    if stop_ms is not None and stop_ms < at_ms:
        raise InputError(
            f"batch {name} would end before it started, at {format_ms(at_ms)}. Give a later --until."
        )
    batch = Batch(name, stream, at_ms, stop_ms, False, change.note)
    for other in known:
        if batch.holds(other.stream, other.start_ms) or other.holds(stream, at_ms):
            raise InputError(f"batch {name} would overlap batch {other.name}, which {_cure(batch, other)}.")
    return _saved(db, instrument, batch)


def _cure(batch: Batch, other: Batch) -> str:
    if batch.start_ms < other.start_ms:
        return f"started at {format_ms(other.start_ms)}. Give its end, before that, with --until"
    if other.stop_ms is None:
        return "is still running. Stop it first"
    return f"ran until {format_ms(other.stop_ms)}. Start later"


def stop(db: Database, instrument: InstrumentConfig, change: StopBatch) -> Batch:
    running, at_ms = batches.running(db, instrument.name), _past(change.at)
    # Its stream may have left the config since it started.
    batch = running.get(change.stream) or running.get(instrument.stream(change.stream))
    if batch is None:
        raise InputError(f"{instrument.name} has no batch running there. See `ionnose batch list`.")
    if change.at == "now":
        at_ms = max(at_ms, batch.start_ms)
    if at_ms < batch.start_ms:
        raise InputError(
            f"batch {batch.name} would end before it started, at {format_ms(batch.start_ms)}. Give a later --at."
        )
    return _saved(db, instrument, _noted(batch, change.note)._replace(stop_ms=at_ms, good=change.good))


def mark(db: Database, instrument: InstrumentConfig, change: MarkBatch) -> Batch:
    for batch in batches.all_of(db, instrument.name):
        if batch.name == change.name:
            return _saved(
                db,
                instrument,
                _noted(batch, change.note)._replace(good=batch.good if change.good is None else change.good),
            )
    raise InputError(f"{instrument.name} has no batch {change.name!r}. See `ionnose batch list`.")


def _past(time: str) -> int:
    if (time_ms := parse_ms(time)) > now_ms():
        raise InputError(f"{format_ms(time_ms)} is still to come. Check the time and its zone.")
    return time_ms


def _noted(batch: Batch, note: str) -> Batch:
    return batch._replace(note="\n".join(filter(None, [batch.note, note])))


def _saved(db: Database, instrument: InstrumentConfig, batch: Batch) -> Batch:
    batches.put(db, instrument.name, batch)
    return batch
