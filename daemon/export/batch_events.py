"""What happened beside a batch's results: its alarms, its lab values, and the models that were active."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import msgspec
from sqlite_utils import Database

from ...models.bundle.bundle import Bundle
from ...spectra.errors import InputError
from ..config.monitoring import default_severity
from ..protocol.messages import AlarmMessage, Estimate
from ..store import batches, excerpts, models, references, results
from ..store.excerpts import Excerpt
from ..times import to_ms
from .course import Course, Span


@dataclass
class Episode:
    """An alarm from when it was raised. ``responses`` are the time and the text of each acknowledgement."""

    alarm: AlarmMessage
    severity: str
    raised_ms: int
    ended_ms: int | None = None
    is_raised_anew: bool = False
    responses: list[tuple[int, str]] = field(default_factory=list)


def alarm_episodes(db: Database, excerpt: Excerpt, streams: Collection[str | None]) -> list[Episode]:
    """Return the alarms of these streams that were active in the period, with what became of them even later."""
    found = [
        episode
        for episode in _episodes(db, excerpt.instrument, streams)
        if episode.raised_ms <= excerpt.to_ms
        and (episode.ended_ms is None or episode.ended_ms >= excerpt.from_ms)
    ]
    return sorted(found, key=lambda episode: episode.raised_ms)


def _episodes(db: Database, instrument: str, streams: Collection[str | None]) -> Iterator[Episode]:
    """Yield each once nothing more can happen to it, or the log ends."""
    latest: dict[tuple[str, str | None], Episode] = {}
    for event, severity in _alarm_events(db, instrument):
        if event.stream not in streams:
            continue
        time_ms = to_ms(datetime.fromisoformat(event.time))
        episode = latest.get((event.alarm, event.stream))
        if event.event == "raised":
            if episode and episode.ended_ms is None:
                episode.ended_ms = time_ms
                episode.is_raised_anew = True
            if episode:
                yield episode
            latest[event.alarm, event.stream] = Episode(event, severity, time_ms)
        elif episode and event.event == "cleared":
            episode.ended_ms = time_ms
        elif episode:
            shelved = f" (shelved until {event.shelved_until})" if event.shelved_until else ""
            episode.responses.append((time_ms, f"{event.detail}{shelved}"))
    yield from latest.values()


def _alarm_events(db: Database, instrument: str) -> Iterator[tuple[AlarmMessage, str]]:
    """Yield each event that damage has not garbled, with its severity. The first release stored none."""
    for body in excerpts.alarm_bodies(db, instrument):
        with suppress(msgspec.DecodeError):
            fields = msgspec.json.decode(body or "")
            event = msgspec.convert(fields, AlarmMessage)
            yield event, fields.get("severity") or default_severity(event.alarm)


class LabValue(NamedTuple):
    """A reference value, and what was published for the nearest scan, if anything."""

    assay: references.Assay
    value: float | None
    estimate: Estimate | None

    @property
    def is_within_interval(self) -> bool | None:
        if self.estimate is None or self.estimate.interval is None:
            return None
        low, high = self.estimate.interval
        return low <= self.assay.mean <= high


def lab_values(db: Database, excerpt: Excerpt) -> list[LabValue]:
    all_batches = batches.all_of(db, excerpt.instrument)
    found = []
    for key, assay in references.active(db, excerpt.instrument).items():
        if not excerpt.holds(key.stream, key.at_ms):
            continue
        period = references.reach(all_batches, key.stream, key.at_ms)
        result = results.nearest(db, excerpt.instrument, key.stream, key.at_ms, period)
        if result is None:
            found.append(LabValue(assay, None, None))
            continue
        value = (result.values or {}).get(key.quantity)
        estimate = (result.quantities or {}).get(key.quantity)
        if value is not None and estimate is None:
            # The first release published one status for the whole result.
            estimate = Estimate(result.status, result.reason, None, "")
        found.append(LabValue(assay, value, estimate))
    return found


class ModelUse(NamedTuple):
    """``bundle`` is ``None`` if it cannot be read, and ``results`` if the model gave none in the batch."""

    id: str
    bundle: Bundle | None
    activation: models.HistoryLine | None
    results: Span | None


def models_used(db: Database, instrument: str, course: Course) -> list[ModelUse]:
    """Return the models that gave the batch's results, and any others that were active while it ran."""
    history = models.history(db, instrument)
    activations = {
        line.model: line for line in reversed(history) if line.action in ("configured", "promoted")
    }
    active = dict(_active_during(history, course.batch.start_ms, course.end_ms))
    uses = []
    for model_id in dict.fromkeys([*course.models, *active]):
        try:
            bundle = models.load(db, model_id)
        except InputError:
            bundle = None
        activation = active.get(model_id) or activations.get(model_id)
        uses.append(ModelUse(model_id, bundle, activation, course.models.get(model_id)))
    return uses


def _active_during(
    history: list[models.HistoryLine], from_ms: int, until_ms: int
) -> Iterator[tuple[str, models.HistoryLine]]:
    stacks: dict[str | None, list[models.HistoryLine]] = {}
    for line in history:
        if line.time_ms > until_ms:
            break
        stack = stacks.setdefault(line.quantity, [])
        if stack and line.time_ms > from_ms:
            yield stack[-1].model, stack[-1]
        if line.action == "rolled-back":
            del stack[-1:]
        elif line.action != "kept":
            stack.append(line)
    yield from ((stack[-1].model, stack[-1]) for stack in stacks.values() if stack)
