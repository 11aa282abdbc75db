"""Adding and withdrawing notes. The audit entry that follows each command is what stores it."""

from typing import Any

from sqlite_utils import Database

from ...spectra.errors import InputError
from ..config.loader import Config
from ..protocol.requests import MAX_TEXT_LENGTH, AddNote, WithdrawNote
from ..store import notes
from ..times import format_ms
from .batch_commands import past_time_ms


def add(db: Database, config: Config, command: AddNote) -> dict[str, Any]:
    config.instrument(command.instrument).stream(command.stream)
    text = command.text.strip()
    if not text or not "".join(text.split()).isprintable():
        raise InputError(
            f"{command.text!r} is no note. Say in words what happened, such as 'antifoam, 2 mL'."
        )
    if len(command.text) > MAX_TEXT_LENGTH:
        raise InputError(f"the note has {len(command.text):,} characters. Cut it to {MAX_TEXT_LENGTH:,}.")
    time_ms = past_time_ms(command.at)
    note_id = notes.next_id(db, command.instrument)
    return {"id": note_id, "time": format_ms(time_ms), "time_ms": time_ms, "text": text}


def withdraw(db: Database, _config: Config, command: WithdrawNote) -> dict[str, Any]:
    for note in notes.all_of(db, command.instrument):
        if note.id == command.id:
            return {"text": note.text}
    raise InputError(f"{command.instrument} has no note {command.id}. See `ionnose note list`.")


def listed(db: Database, instrument: str) -> list[dict[str, Any]]:
    return [
        {"instrument": instrument, "stream": note.stream, "id": note.id, "time": format_ms(note.time_ms)}
        | {"text": note.text, "who": note.who}
        for note in notes.all_of(db, instrument)
    ]
