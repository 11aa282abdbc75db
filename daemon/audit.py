"""Who changed what, and whether a stored result follows from its stored input."""

import math
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
from sqlite_utils import Database

from ..models.inference.model import Model
from ..models.inference.prediction import Prediction
from ..spectra.ceiling import REASON_START
from ..spectra.errors import InputError
from .config import arguments
from .config.loader import Config
from .store import events, models, results, scans, sequences
from .store.data_folder import open_store
from .times import format_ms

# A reading is stored with seven digits.
_RELATIVE_TOLERANCE = 1e-4
# Most chains forget within a few scans, so short lead-ins are tried before all the scans since the start.
_LEAD_INS = (0, 2000)


def trail(config: Config) -> list[dict[str, Any]]:
    """Return the audit trail: every change that somebody made, oldest first.

    Args:
        config: The installation.

    Returns:
        For each change its ``time`` in UTC, ``who``, ``instrument``, ``change`` and ``detail``.

    Raises:
        InputError: Nothing is recorded yet.
    """
    arguments.require_config(config)
    with open_store(config) as db:
        return [{"time": format_ms(row.pop("time_ms")), **row} for row in events.changes(db)]


def recompute(config: Config, instrument: str, seq: int) -> list[dict[str, Any]]:
    """Run each model of a stored result again on its stored input.

    Args:
        config: The installation.
        instrument: The instrument's name.
        seq: The result's sequence number.

    Returns:
        For each ``model``, the ``stored`` and the ``recomputed`` prediction, and whether it ``agrees``.

    Raises:
        InputError: There is no such result, it had no model, or its scan was pruned.
    """
    instrument = arguments.instrument_of(config, instrument).name
    seq = arguments.as_integer("seq", seq)
    with open_store(config) as db:
        row = results.by_seq(db, instrument, seq)
        if row is None:
            last = sequences.last(db, "results", instrument)
            raise InputError(f"{instrument} has no result {seq}, or it was thinned out. Its last is {last}.")
        predictions = _stored_predictions(msgspec.json.decode(row["body"]))
        if not predictions:
            raise InputError(
                f"result {seq} of {instrument} was recorded without a model. There is nothing to recompute."
            )
        compared = []
        offset = 0
        for model_id, stored in predictions.items():
            model = models.load(db, model_id).model
            compared.append({"seq": seq, "model": model_id, **_recompute_one(db, row, model, stored, offset)})
            offset += len(model.chain.channels)
        return compared


def _stored_predictions(body: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    keys = ("status", "label", "probabilities", "features")
    predictions = {body["model"]: {key: body[key] for key in keys}} if body["model"] else {}
    for name, estimate in body.get("quantities", {}).items():
        predictions[estimate["model"]] = {
            "status": estimate["status"],
            "value": body.get("values", {}).get(name),
        }
    return predictions


def _recompute_one(
    db: Database, row: Mapping[str, Any], model: Model, stored: dict[str, Any], offset: int
) -> dict[str, Any]:
    """``offset`` is where the model's channels begin in the stored reading."""

    def compared(prediction: Prediction) -> dict[str, Any]:
        recomputed = {key: getattr(prediction, key) for key in stored}
        return {"agrees": _are_close(stored, recomputed), "stored": stored, "recomputed": recomputed}

    if row["scan"] is None and row["reading"] is not None:
        readings = np.frombuffer(row["reading"], "<f4").astype(np.float64)
        values = readings[offset : offset + len(model.chain.channels)]
        return compared(model.predict_reading(values, {}, _stored_new_compound(row, model)))
    for lead_in in sorted({min(row["follows"], count) for count in (*_LEAD_INS, row["follows"])}):
        ids = results.scans_up_to(db, row, lead_in + 1)
        if row["scan"] not in ids:
            raise InputError(
                f"the scan of result {row['seq']} was pruned, or is kept only in a mean. Use a backup."
            )
        *_, prediction = map(model.follow(), scans.StoredScans(db, ids))
        comparison = compared(prediction)
        if comparison["agrees"]:
            break
    return comparison


def _stored_new_compound(row: Mapping[str, Any], model: Model) -> str | None:
    """A new compound lies between the channels, so without the spectrum its stored reason is taken on trust."""
    body = msgspec.json.decode(row["body"])
    prediction = body if model.quantity is None else body["quantities"][model.quantity]
    reason: str = prediction.get("reason") or ""
    return reason if reason.startswith(REASON_START) else None


def _are_close(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_are_close(one[key], other[key]) for key in one)
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_RELATIVE_TOLERANCE, abs_tol=1e-300)
    return bool(one == other)
