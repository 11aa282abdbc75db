"""Bundles and their history. They live in the database, so a swap is one transaction and a copy is complete."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import msgspec
from sqlite_utils import Database

from ...models.bundle import Bundle
from ...spectra.errors import InputError
from ..times import now_ms

Action = Literal["configured", "promoted", "kept", "rolled-back"]
Period = tuple[int, int]


class Change(NamedTuple):
    """One line of an instrument's history. ``rolled-back`` names the model that was withdrawn."""

    time_ms: int
    action: Action
    model: str
    reason: str
    who: str


def add(db: Database, bundle: Bundle, lesson: str | None = None, fitted_on: Sequence[Period] = ()) -> None:
    """Keep a bundle. For a retrained one, ``lesson`` hashes its scans, labels and recipe."""
    db.execute(
        "INSERT INTO models (id, lesson, fitted_on, bundle) VALUES (?, ?, ?, ?) ON CONFLICT (id) DO UPDATE"
        " SET lesson = excluded.lesson, fitted_on = excluded.fitted_on WHERE excluded.lesson IS NOT NULL",
        (bundle.id, lesson, msgspec.json.encode(fitted_on).decode(), bundle.data),
    )


def load(db: Database, model_id: str) -> Bundle:
    """Load a bundle by its id, or by a start of it that no other shares."""
    query = "SELECT id FROM models WHERE substr(id, 1, length(?1)) = ?1"
    matches = [found for (found,) in db.execute(query, (model_id,)).fetchall()]
    if len(matches) != 1:
        problem = "matches several models" if matches else "is neither a stored model nor a file"
        raise InputError(f"{model_id!r} {problem}. See `ionnose model list`.")
    return Bundle.from_bytes(db.table("models").get(matches[0])["bundle"], f"stored model {matches[0]}")


def fitted_on(db: Database, model_id: str) -> list[Period]:
    """Give the recorded periods that a model learned from."""
    (periods,) = db.execute("SELECT fitted_on FROM models WHERE id = ?", (model_id,)).fetchone()
    return msgspec.json.decode(periods, type=list[Period])


def with_lesson(db: Database, lesson: str) -> str | None:
    row = db.execute("SELECT id FROM models WHERE lesson = ?", (lesson,)).fetchone()
    return row[0] if row else None


def record(db: Database, instrument: str, action: Action, model_id: str, reason: str, who: str) -> None:
    db.table("model_history").insert(
        {"instrument": instrument, **Change(now_ms(), action, model_id, reason, who)._asdict()}
    )


def history(db: Database, instrument: str) -> list[Change]:
    query = "SELECT time_ms, action, model, reason, who FROM model_history WHERE instrument = ? ORDER BY id"
    return [Change(*row) for row in db.execute(query, (instrument,)).fetchall()]


def lineage(db: Database, instrument: str) -> list[Change]:
    """Give the activations that were not undone. The last is in force, and rollback returns to the one before."""
    stack: list[Change] = []
    for change in history(db, instrument):
        if change.action == "rolled-back":
            stack.pop()
        elif change.action != "kept":
            stack.append(change)
    return stack


def active_id(db: Database, instrument: str) -> str | None:
    stack = lineage(db, instrument)
    return stack[-1].model if stack else None


def active(db: Database, instrument: str) -> Bundle | None:
    model_id = active_id(db, instrument)
    return load(db, model_id) if model_id else None


def is_newly_configured(db: Database, instrument: str, bundle: Bundle) -> bool:
    configured = [change.model for change in history(db, instrument) if change.action == "configured"]
    return configured[-1:] != [bundle.id]


def adopt_configured(db: Database, instrument: str, bundle: Bundle) -> None:
    """Activate the config's bundle when it is new there. A restart does not undo later promotions."""
    if is_newly_configured(db, instrument, bundle):
        with db.atomic():
            add(db, bundle)
            record(db, instrument, "configured", bundle.id, "named in the config", "config")
