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
        "process": batch.process,
    }


def start(db: Database, instrument: InstrumentConfig, command: StartBatch) -> Batch:
    stream = instrument.stream(command.stream)
    at_ms = past_time_ms(command.at)
    others = batches.all_of(db, instrument.name)
    name = command.name.strip()
    if not name or not name.isprintable() or name in (batch.name for batch in others):
        raise InputError(
            f"{command.name!r} cannot name a new batch: it is empty, not one line, or taken. Choose another."
        )
    stop_ms = None if command.until is None else past_time_ms(command.until)
    if stop_ms is not None and stop_ms < at_ms:
        raise InputError(
            f"batch {name} would end before it started, at {format_ms(at_ms)}. Give a later --until."
        )
    batch = Batch(name, stream, at_ms, stop_ms, False, command.note, _process(command.process, others))
    for other in others:
        if batch.holds(other.stream, other.start_ms) or other.holds(stream, at_ms):
            raise InputError(
                f"batch {name} would overlap batch {other.name}, which {_overlap_advice(batch, other)}."
            )
    return _save(db, instrument, batch)


def _overlap_advice(batch: Batch, other: Batch) -> str:
    if batch.start_ms < other.start_ms:
        return f"started at {format_ms(other.start_ms)}. Give its end, before that, with --until"
    if other.stop_ms is None:
        return "is still running. Stop it first"
    return f"ran until {format_ms(other.stop_ms)}. Start later"


def stop(db: Database, instrument: InstrumentConfig, command: StopBatch) -> Batch:
    running = batches.running(db, instrument.name)
    at_ms = past_time_ms(command.at)
    # Its stream may have left the config since it started.
    batch = running.get(command.stream) or running.get(instrument.stream(command.stream))
    if batch is None:
        raise InputError(f"{instrument.name} has no batch running there. See `ionnose batch list`.")
    if command.at == "now":
        at_ms = max(at_ms, batch.start_ms)
    if at_ms < batch.start_ms:
        raise InputError(
            f"batch {batch.name} would end before it started, at {format_ms(batch.start_ms)}. Give a later --at."
        )
    return _save(db, instrument, _with_note(batch, command.note)._replace(stop_ms=at_ms, good=command.good))


def mark(db: Database, instrument: InstrumentConfig, command: MarkBatch) -> Batch:
    listed = batches.all_of(db, instrument.name)
    for batch in listed:
        if batch.name == command.name:
            good = batch.good if command.good is None else command.good
            process = batch.process if command.process is None else _process(command.process, listed)
            return _save(db, instrument, _with_note(batch, command.note)._replace(good=good, process=process))
    raise InputError(f"{instrument.name} has no batch {command.name!r}. See `ionnose batch list`.")


def _process(typed: str | None, listed: list[Batch]) -> str | None:
    """Return a process's name as earlier batches spell it, since another case would leave a batch unwatched."""
    name = " ".join((typed or "").split())
    if not name.isprintable():
        raise InputError(f"{typed!r} cannot name a process. Use printable characters.")
    known = {batch.process.casefold(): batch.process for batch in listed if batch.process}
    return known.get(name.casefold(), name) or None


def past_time_ms(time: str) -> int:
    time_ms = parse_ms(time)
    if time_ms > now_ms():
        raise InputError(f"{format_ms(time_ms)} is still to come. Check the time and its zone.")
    return time_ms


def _with_note(batch: Batch, note: str) -> Batch:
    return batch._replace(note="\n".join(filter(None, [batch.note, note])))


def _save(db: Database, instrument: InstrumentConfig, batch: Batch) -> Batch:
    batches.put(db, instrument.name, batch)
    return batch
