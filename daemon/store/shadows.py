"""Shadow trials: which candidate runs beside each active model, and where the two disagreed.

An instrument remembers its latest trial for each quantity. What the candidate said is in the stored results.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import msgspec
from sqlite_utils import Database

from . import driver_memory, sequences

_KEY_PREFIX = "shadow:"
# A judgement. Between two pages no cursor is open, so the write-ahead log can be emptied.
_ROWS_PER_PAGE = 2000
# Bounds a report. The counts cover the whole trial.
_MAX_PERIODS_LISTED = 50


class Trial(msgspec.Struct, frozen=True):
    """A candidate's run over the results after ``after_seq``, and up to ``last_seq`` once it has ended."""

    model: str
    quantity: str | None
    after_seq: int
    last_seq: int | None = None


def start(db: Database, instrument: str, quantity: str | None, model_id: str) -> None:
    """Start a trial in place of the quantity's last, unless that very candidate is running."""
    if running_ids(db, instrument).get(quantity) != model_id:
        _save(db, instrument, Trial(model_id, quantity, sequences.last(db, "results", instrument)))


def end(db: Database, instrument: str, quantity: str | None) -> str | None:
    """End the quantity's trial, and return its candidate's id, if one was running."""
    for trial in trials(db, instrument):
        if trial.quantity == quantity and trial.last_seq is None:
            last_seq = sequences.last(db, "results", instrument)
            _save(db, instrument, msgspec.structs.replace(trial, last_seq=last_seq))
            return trial.model
    return None


def trials(db: Database, instrument: str) -> list[Trial]:
    memory = sorted(driver_memory.load(db, instrument).items())
    return [msgspec.json.decode(text, type=Trial) for key, text in memory if key.startswith(_KEY_PREFIX)]


def running_ids(db: Database, instrument: str) -> dict[str | None, str]:
    return {trial.quantity: trial.model for trial in trials(db, instrument) if trial.last_seq is None}


def reports(db: Database, instrument: str) -> list[dict[str, Any]]:
    """Sum up each trial, as ``Client.shadows`` describes."""
    return [_report(db, instrument, trial) for trial in trials(db, instrument)]


def _save(db: Database, instrument: str, trial: Trial) -> None:
    key = f"{_KEY_PREFIX}{trial.quantity or ''}"
    driver_memory.apply(db, instrument, {key: msgspec.json.encode(trial).decode()})


def _report(db: Database, instrument: str, trial: Trial) -> dict[str, Any]:
    counts = Counter[bool | None]()
    periods: list[dict[str, Any]] = []
    open_periods: dict[str | None, dict[str, Any]] = {}
    for result, shadow in _shadowed_results(db, instrument, trial):
        counts[shadow["agrees"]] += 1
        stream = result["stream"]
        if shadow["agrees"]:
            open_periods.pop(stream, None)
        elif shadow["agrees"] is not None:
            answers = _answers(result, shadow)
            period = open_periods.get(stream)
            if period is None or not _continues(period, answers):
                period = open_periods[stream] = {"stream": stream, "from": result["time"], "scans": 0}
                periods = [*periods[1 - _MAX_PERIODS_LISTED :], period]
            period.update(answers, to=result["time"], scans=period["scans"] + 1)
    return {
        "instrument": instrument,
        "quantity": trial.quantity,
        "model": trial.model,
        "running": trial.last_seq is None,
        "compared": counts[True] + counts[False],
        "disagreed": counts[False],
        "skipped": counts[None],
        "disagreements": periods,
    }


def _answers(result: dict[str, Any], shadow: dict[str, Any]) -> dict[str, dict[str, Any]]:
    quantity = shadow["quantity"]
    active = result if quantity is None else result.get("quantities", {}).get(quantity, {})
    return {
        "active": {
            "status": active.get("status", "no-model"),
            "label": active.get("label"),
            "value": result.get("values", {}).get(quantity),
        },
        "candidate": {key: shadow[key] for key in ("status", "label", "value")},
    }


def _continues(period: dict[str, Any], answers: dict[str, dict[str, Any]]) -> bool:
    return all(period[side][key] == answers[side][key] for side in answers for key in ("status", "label"))


def _shadowed_results(
    db: Database, instrument: str, trial: Trial
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    query = "SELECT seq, body FROM results WHERE instrument = ? AND seq > ? AND seq <= ? ORDER BY seq LIMIT ?"
    seq = trial.after_seq
    last_seq = sequences.last(db, "results", instrument) if trial.last_seq is None else trial.last_seq
    while page := db.execute(query, (instrument, seq, last_seq, _ROWS_PER_PAGE)).fetchall():
        for _, body in page:
            result = msgspec.json.decode(body)
            yield from (
                (result, shadow) for shadow in result.get("shadow", ()) if shadow["model"] == trial.model
            )
        seq = page[-1][0]
