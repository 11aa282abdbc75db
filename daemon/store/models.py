"""Bundles and their history. They live in the database, so a swap is one transaction and a copy is complete."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import msgspec
from sqlite_utils import Database

from ...models.bundle.bundle import Bundle
from ...spectra.errors import InputError
from ..protocol.requests import FittedPeriod
from ..times import now_ms
from . import events, shadows

Action = Literal["configured", "promoted", "kept", "rolled-back"]
Period = tuple[int, int]


class HistoryLine(NamedTuple):
    """One line of an instrument's history. ``rolled-back`` names the model that was withdrawn."""

    time_ms: int
    quantity: str | None
    action: Action
    model: str
    reason: str
    who: str


def add(
    db: Database, bundle: Bundle, fingerprint: str | None = None, fitted_on: Sequence[FittedPeriod] = ()
) -> None:
    """Store a bundle. For a retrained one, ``fingerprint`` hashes its scans, labels and recipe."""
    db.execute(
        "INSERT INTO models (id, lesson, fitted_on, bundle) VALUES (?, ?, ?, ?) ON CONFLICT (id) DO UPDATE"
        " SET lesson = excluded.lesson, fitted_on = excluded.fitted_on WHERE excluded.lesson IS NOT NULL",
        (bundle.id, fingerprint, msgspec.json.encode(fitted_on).decode(), bundle.data),
    )


def load(db: Database, model_id: str) -> Bundle:
    """Load a bundle by its id, or by a start of it that no other shares."""
    query = "SELECT id FROM models WHERE substr(id, 1, length(?1)) = ?1"
    matches = [found for (found,) in db.execute(query, (model_id,)).fetchall()]
    if len(matches) != 1:
        problem = "matches several models" if matches else "is neither a stored model nor a file"
        raise InputError(f"{model_id!r} {problem}. See `ionnose model list`.")
    return Bundle.from_bytes(db.table("models").get(matches[0])["bundle"], f"stored model {matches[0]}")


def fitted_on(db: Database, model_id: str) -> list[FittedPeriod]:
    """Return the recorded periods that a model was fitted on."""
    (periods,) = db.execute("SELECT fitted_on FROM models WHERE id = ?", (model_id,)).fetchone()
    return msgspec.json.decode(periods, type=list[FittedPeriod])


def with_fingerprint(db: Database, fingerprint: str) -> str | None:
    """Return the id of the model that was fitted on that very training set, if any."""
    row = db.execute("SELECT id FROM models WHERE lesson = ?", (fingerprint,)).fetchone()
    return row[0] if row else None


def record(db: Database, instrument: str, action: Action, bundle: Bundle, reason: str, who: str) -> None:
    """Add a line to the history. A change of the active model ends the shadow trial beside it."""
    line = HistoryLine(now_ms(), bundle.model.quantity, action, bundle.id, reason, who)
    db.table("model_history").insert({"instrument": instrument, **line._asdict()})
    if action != "kept":
        shadows.end(db, instrument, line.quantity)


def history(db: Database, instrument: str) -> list[HistoryLine]:
    query = "SELECT time_ms, quantity, action, model, reason, who FROM model_history WHERE instrument = ? ORDER BY id"
    return [HistoryLine(*row) for row in db.execute(query, (instrument,)).fetchall()]


def lineages(db: Database, instrument: str) -> dict[str | None, list[HistoryLine]]:
    """Return the activations that were not undone, for the classifier (``None``) and then for each quantity.

    The last of each is active, and rollback returns to the one before.
    """
    stacks: dict[str | None, list[HistoryLine]] = {None: []}
    for line in history(db, instrument):
        if line.action == "rolled-back":
            stacks[line.quantity].pop()
        elif line.action != "kept":
            stacks.setdefault(line.quantity, []).append(line)
    return {quantity: stack for quantity, stack in stacks.items() if stack}


def active_ids(db: Database, instrument: str) -> dict[str | None, str]:
    return {quantity: stack[-1].model for quantity, stack in lineages(db, instrument).items()}


def active(db: Database, instrument: str, quantity: str | None = None) -> Bundle | None:
    model_id = active_ids(db, instrument).get(quantity)
    return load(db, model_id) if model_id else None


def active_bundles(db: Database, instrument: str) -> dict[str | None, Bundle]:
    return {quantity: load(db, model_id) for quantity, model_id in active_ids(db, instrument).items()}


def is_newly_configured(db: Database, instrument: str, bundle: Bundle) -> bool:
    """Tell whether the bundle differs from the last one that the config named for its quantity."""
    configured = [
        line.model
        for line in history(db, instrument)
        if line.action == "configured" and line.quantity == bundle.model.quantity
    ]
    return not configured or configured[-1] != bundle.id


def adopt_configured(db: Database, instrument: str, bundle: Bundle) -> None:
    """Activate a bundle of the config when it is new there. A restart does not undo later promotions."""
    if is_newly_configured(db, instrument, bundle):
        with db.atomic():
            add(db, bundle)
            record(db, instrument, "configured", bundle, "named in the config", "config")
            events.add(db, instrument, now_ms(), "configure", f'{{"model":"{bundle.id}"}}', "config")
