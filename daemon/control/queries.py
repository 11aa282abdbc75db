"""Answers to the requests that only read."""

import re
from typing import Any

import msgspec
from sqlite_utils import Database

from ...spectra.errors import InputError
from ..config.loader import Config
from ..protocol.requests import Since, Timeline
from ..store import batches, labels, models, results, sequences
from ..times import format_ms, parse_ms
from . import batch_commands

_MAX_MESSAGES = 1000
_TIMELINE_POINTS = 1200


def since(db: Database, config: Config, request: Since) -> dict[str, Any]:
    parts = re.fullmatch(r"(label|alarm)/([^/]+)/", request.topic)
    if not parts or parts[2] not in config.instruments:
        kept = ", ".join(f"{kind}/{name}/" for kind in sequences.TABLES for name in config.instruments)
        raise InputError(f"no messages are kept for the topic {request.topic!r}. Use one of: {kept}.")
    bodies = sequences.bodies_after(db, sequences.TABLES[parts[1]], parts[2], request.seq, _MAX_MESSAGES + 1)
    return {"messages": list(map(msgspec.Raw, bodies[:_MAX_MESSAGES])), "more": len(bodies) > _MAX_MESSAGES}


def timeline(db: Database, config: Config, request: Timeline) -> dict[str, Any]:
    """Return results from across a period, at a cost that does not grow with its length."""
    name, period = (
        config.instrument(request.instrument).name,
        (parse_ms(request.start), parse_ms(request.end)),
    )
    labelled = [
        {"from": format_ms(interval.from_ms), "to": format_ms(interval.to_ms), "label": interval.label}
        for interval in labels.intervals(db, name)
        if interval.stream == request.stream and interval.to_ms >= period[0]
    ]
    bodies = results.sampled(db, name, request.stream, *period, _TIMELINE_POINTS)
    return {"messages": list(map(msgspec.Raw, bodies)), "labels": labelled}


def model_history(db: Database, instrument: str) -> list[dict[str, Any]]:
    active_bundles = [stack[-1] for stack in models.lineages(db, instrument).values()]
    return [
        {"instrument": instrument, "time": format_ms(change.time_ms), "active": change in active_bundles}
        | {key: getattr(change, key) for key in ("quantity", "action", "model", "reason", "who")}
        for change in models.history(db, instrument)
    ]


def batch_list(db: Database, instrument: str) -> list[dict[str, Any]]:
    return [
        {"instrument": instrument, **batch_commands.describe(batch)}
        for batch in batches.all_of(db, instrument)
    ]
