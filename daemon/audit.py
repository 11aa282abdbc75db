"""Who changed what, and whether a stored result follows from its stored input."""

import math
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
from sqlite_utils import Database

from ..models.inference.model import Model
from ..models.inference.prediction import Prediction
from ..spectra.errors import InputError
from .config.loader import Config
from .store import events, models, results, scans, sequences
from .store.connection import open_reader
from .store.data_folder import DataFolder
from .times import format_ms

# A reading is stored with seven digits.
_TOLERANCE = 1e-4
_LEAD_INS = (0, 2000)


def trail(config: Config) -> list[dict[str, Any]]:
    """Return every change that somebody made, oldest first."""
    with open_reader(DataFolder(config.data_dir).database) as db:
        return [{"time": format_ms(row.pop("time_ms")), **row} for row in events.changes(db)]


def recompute(config: Config, instrument: str, seq: int) -> list[dict[str, Any]]:
    """Run each model of a stored result on its stored input. Gives both answers, and whether they agree."""
    config.instrument(instrument)
    with open_reader(DataFolder(config.data_dir).database) as db:
        if (row := results.by_seq(db, instrument, seq)) is None:
            last = sequences.last(db, "results", instrument)
            raise InputError(f"{instrument} has no result {seq}, or it was thinned out. Its last is {last}.")
        said = _answers(msgspec.json.decode(row["body"]))
        if not said:
            raise InputError(
                f"result {seq} of {instrument} was recorded without a model. There is nothing to recompute."
            )
        compared, offset = [], 0
        for model_id, stored in said.items():
            model = models.load(db, model_id).model
            compared.append({"seq": seq, "model": model_id, **_again(db, row, model, stored, offset)})
            offset += len(model.chain.channels)
        return compared


def _answers(body: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    keys = ("status", "label", "probabilities", "features")
    said = {body["model"]: {key: body[key] for key in keys}} if body["model"] else {}
    for name, estimate in body.get("quantities", {}).items():
        said[estimate["model"]] = {"status": estimate["status"], "value": body.get("values", {}).get(name)}
    return said


def _again(
    db: Database, row: Mapping[str, Any], model: Model, stored: dict[str, Any], offset: int
) -> dict[str, Any]:
    """``offset`` is where the model's channels begin in the stored reading."""

    def compared(answer: Prediction) -> dict[str, Any]:
        again = {key: getattr(answer, key) for key in stored}
        return {"agrees": _alike(stored, again), "stored": stored, "recomputed": again}

    if row["scan"] is None and row["reading"] is not None:
        readings = np.frombuffer(row["reading"], "<f4").astype(np.float64)
        return compared(model.predict_reading(readings[offset : offset + len(model.chain.channels)], {}))
    # Most chains forget within a few scans. One that does not is followed from where it began.
    for lead_in in sorted({min(row["follows"], most) for most in (*_LEAD_INS, row["follows"])}):
        ids = results.scans_up_to(db, row, lead_in + 1)
        if row["scan"] not in ids:
            raise InputError(
                f"the scan of result {row['seq']} was pruned, or is kept only in a mean. Use a backup."
            )
        *_, answer = map(model.follow(), scans.StoredScans(db, ids))
        if (found := compared(answer))["agrees"]:
            break
    return found


def _alike(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_alike(one[key], other[key]) for key in one)
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_TOLERANCE, abs_tol=1e-300)
    return bool(one == other)
