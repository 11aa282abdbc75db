"""Answers to the requests that only read."""

import re
from typing import Any

import msgspec
from sqlite_utils import Database

from ...spectra.errors import InputError
from ..config.loader import Config
from ..monitoring import lab_agreement
from ..protocol.requests import Since, Timeline
from ..store import batches, labels, models, references, results, sequences, shadows
from ..times import format_ms, parse_end_ms, parse_ms
from . import batch_commands, value_commands

# Bounds the size of one reply. A subscriber asks again while there are more.
_MAX_MESSAGES = 1000
# About one for each pixel across a chart.
_TIMELINE_POINTS = 1200


def since(db: Database, config: Config, request: Since) -> dict[str, Any]:
    """Return a topic's stored messages after a ``seq``, and whether more follow."""
    parts = re.fullmatch(r"(label|alarm)/([^/]+)/", request.topic)
    if not parts or parts[2] not in config.instruments:
        kept = ", ".join(f"{kind}/{name}/" for kind in sequences.TABLES for name in config.instruments)
        raise InputError(f"no messages are kept for the topic {request.topic!r}. Use one of: {kept}.")
    kind, instrument = parts.groups()
    bodies = sequences.bodies_after(db, sequences.TABLES[kind], instrument, request.seq, _MAX_MESSAGES + 1)
    return {"messages": list(map(msgspec.Raw, bodies[:_MAX_MESSAGES])), "more": len(bodies) > _MAX_MESSAGES}


def timeline(db: Database, config: Config, request: Timeline) -> dict[str, Any]:
    """Return results from across a period, at a cost that does not grow with its length."""
    name = config.instrument(request.instrument).name
    from_ms = parse_ms(request.start)
    to_ms = parse_end_ms(request.end)
    labelled = [
        {"from": format_ms(interval.from_ms), "to": format_ms(interval.to_ms), "label": interval.label}
        for interval in labels.intervals(db, name)
        if interval.stream == request.stream and interval.to_ms >= from_ms
    ]
    bodies = results.sampled(db, name, request.stream, from_ms, to_ms, _TIMELINE_POINTS)
    return {"messages": list(map(msgspec.Raw, bodies)), "labels": labelled}


def model_history(db: Database, instrument: str) -> list[dict[str, Any]]:
    active_lines = [stack[-1] for stack in models.lineages(db, instrument).values()]
    candidates = shadows.running_ids(db, instrument).values()
    return [
        {"instrument": instrument, "time": format_ms(line.time_ms), "active": line in active_lines}
        | {key: getattr(line, key) for key in ("quantity", "action", "model", "reason", "who")}
        | {"shadow": line.model in candidates}
        for line in models.history(db, instrument)
    ]


def batch_list(db: Database, instrument: str) -> list[dict[str, Any]]:
    return [
        {"instrument": instrument, **batch_commands.describe(batch)}
        for batch in batches.all_of(db, instrument)
    ]


def import_list(db: Database, instrument: str) -> list[dict[str, Any]]:
    return [
        {"instrument": instrument, "import": number, **_describe_import(assays)}
        for number, assays in references.imports(db, instrument).items()
    ]


def _describe_import(assays: list[references.Assay]) -> dict[str, Any]:
    keys = [assay.key for assay in assays]
    counts = {
        state: value_commands.count(assay for assay in assays if assay.state == state)
        for state in ("active", "replaced", "withdrawn")
    }
    return {
        "time": format_ms(assays[0].import_ms),
        "who": assays[0].who,
        "source": assays[0].source,
        "streams": sorted({key.stream for key in keys if key.stream}),
        "quantities": sorted({key.quantity for key in keys}),
        "from": format_ms(min(key.at_ms for key in keys)),
        "to": format_ms(max(key.at_ms for key in keys)),
        **counts,
    }


def agreement_list(db: Database, instrument: str) -> list[dict[str, Any]]:
    return [
        {"instrument": instrument, **msgspec.to_builtins(agreement)}
        for agreement in lab_agreement.agreements(db, instrument)
    ]
