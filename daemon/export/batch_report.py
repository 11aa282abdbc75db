"""The record of one batch, as a page that needs no other file."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
from sqlite_utils import Database

from ..config import arguments
from ..config.loader import Config, InstrumentConfig
from ..config.offgas import OffGasSettings
from ..store import classes, excerpts, labels, notes
from ..store.batches import Batch
from ..store.data_folder import open_store
from ..store.excerpts import Excerpt
from ..times import format_ms, now_ms
from . import batch_events, comparison
from .batch_events import LabValue
from .comparison import MS_PER_HOUR, AgeUnit
from .course import MAX_LISTED, Course, Key
from .scans import raw_reader
from .selection import batch_named

if TYPE_CHECKING:
    from .batch_charts import Charts

_TITLES = {
    Key("deviation"): "Deviation from the good batches' trajectory (the limit is 1)",
    Key("offgas", "cer_mmol_l_h"): "CER (mmol/L/h)",
    Key("offgas", "our_mmol_l_h"): "OUR (mmol/L/h)",
    Key("offgas", "rq"): "RQ",
}


class _Picture(NamedTuple):
    title: str
    url: str
    good_count: int


def render_batch_report(config: Config, instrument: str, name: str) -> str:
    """Return the record of a batch as one printable HTML page. A running batch is reported up to now.

    Args:
        config: The installation.
        instrument: The instrument's name.
        name: The batch's name.

    Returns:
        The page, with its charts embedded. Save it as UTF-8.

    Raises:
        InputError: An argument is wrong, or the instrument has no such batch.
    """
    settings = arguments.instrument_of(config, instrument)
    arguments.require_text(name=name)
    with open_store(config) as db:
        batch = batch_named(db, settings.name, name)
        contents = _contents(db, settings, batch)
    age_unit: AgeUnit = contents["age_unit"]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {
        "clock": lambda time_ms: format_ms(time_ms)[: len("2026-01-05T09:30:00")].replace("T", " "),
        "age": lambda time_ms: f"{(time_ms - batch.start_ms) / age_unit.length_ms:.2f}",
        "duration": _duration,
        "figure": lambda value: f"{value:.4g}",
    }
    template = environment.from_string(Path(__file__).with_name("batch_report.html").read_text("utf-8"))
    return template.render(contents, version=version("ionnose"), made_ms=now_ms(), max_listed=MAX_LISTED)


def _contents(db: Database, settings: InstrumentConfig, batch: Batch) -> dict[str, Any]:
    # Matplotlib takes a second to load, which the other exports are spared.
    from .batch_charts import CLASS_COLOURS, STATUS_COLOURS, Charts

    end_ms = max(now_ms(), batch.start_ms) if batch.stop_ms is None else batch.stop_ms
    excerpt = Excerpt.of_batch(settings.name, batch)._replace(to_ms=end_ms)
    monitoring = settings.monitoring
    # The off-gas table may have left the config since; then the default limit on gaps holds.
    offgas = monitoring.offgas or OffGasSettings(flow_l_min=1, volume_l=1)
    course = Course(batch, end_ms, offgas.max_gap_ms, excerpts.results_by_time(db, excerpt))
    # Alarms of the whole instrument, and drift on its reference gas, concern every vessel.
    streams = {batch.stream, None, monitoring.reference.stream if monitoring.reference else None}
    alarms = batch_events.alarm_episodes(db, excerpt, streams)
    lab = batch_events.lab_values(db, excerpt)
    timeline_notes = notes.between(db, settings.name, batch.stream, batch.start_ms, end_ms)
    good = comparison.good_batches(db, settings.name, batch)
    good_excerpts = [Excerpt.of_batch(settings.name, other) for other in good]
    age_unit = AgeUnit.for_length(end_ms - batch.start_ms)
    charts = Charts(course, [note.time_ms for note in timeline_notes], age_unit)
    phases = sorted(set(course.phase_of_bin.values()))
    names = dict.fromkeys([*classes.in_order(db, settings.name), *phases])
    colours = dict(zip(names, cycle(CLASS_COLOURS))) | {"unknown": STATUS_COLOURS["unknown"]}
    phase_colours = {phase: colours[phase] for phase in phases}
    alarm_periods = [(episode.raised_ms, episode.ended_ms or end_ms) for episode in alarms]
    return {
        "instrument": settings.name,
        "batch": batch,
        "age_unit": age_unit,
        "course": course,
        "good": good,
        "totals_warning": _early_end(course, offgas.max_gap_ms),
        "alarms": alarms,
        "lab": lab,
        "notes": timeline_notes,
        "labels": [
            interval
            for interval in labels.intervals(db, settings.name)
            if interval.stream == batch.stream
            and interval.from_ms <= end_ms
            and interval.to_ms >= batch.start_ms
        ],
        "models": batch_events.models_used(db, settings.name, course),
        "phase_colours": phase_colours,
        "status_colours": STATUS_COLOURS,
        "timeline": charts.timeline(phase_colours, alarm_periods),
        "figures": list(_figure_pictures(db, charts, course, good_excerpts, lab)),
        "signals": list(_signal_pictures(db, charts, settings, excerpt, good_excerpts)),
        "point_count": comparison.POINT_COUNT,
    }


def _early_end(course: Course, max_gap_ms: int) -> str | None:
    missing_ms = course.end_ms - course.totals.time_ms
    return f"the totals lack the batch's last {_duration(missing_ms)}" if missing_ms > max_gap_ms else None


def _figure_pictures(
    db: Database, charts: "Charts", course: Course, good: Sequence[Excerpt], lab: Sequence[LabValue]
) -> Iterator[_Picture]:
    published = {key for key, _ in course.figures}
    quantities = {key.name for key in published if key.kind == "value"}
    quantities |= {value.assay.key.quantity for value in lab}
    titles = {key: title for key, title in _TITLES.items() if key in published}
    titles |= {Key("value", name): name for name in sorted(quantities)}
    good_curves = [comparison.figure_curves(db, excerpt) for excerpt in good]
    for key, title in titles.items():
        curves = [by_key[key] for by_key in good_curves if key in by_key]
        assays = [value.assay for value in lab if key == Key("value", value.assay.key.quantity)]
        dots = [(assay.key.at_ms, assay.mean) for assay in assays]
        yield _Picture(title, charts.figure(key, curves, dots), len(curves))


def _signal_pictures(
    db: Database, charts: "Charts", settings: InstrumentConfig, excerpt: Excerpt, good: Sequence[Excerpt]
) -> Iterator[_Picture]:
    read = raw_reader(db, settings)
    own = comparison.Signals(db, excerpt, read)
    curves: dict[str, list[comparison.Curve]] = {channel: [] for channel in own.liveliest()}
    for other in good:
        signals = comparison.Signals(db, other, read)
        for channel, found in curves.items():
            if signals.unit == own.unit and (curve := signals.curve(channel)):
                found.append(curve)
    for channel, found in curves.items():
        yield _Picture(own.title(channel), charts.signal(own.curve(channel), found), len(found))


def _duration(length_ms: int) -> str:
    if length_ms < 120_000:
        return f"{length_ms / 1000:.0f} s"
    if length_ms < 2 * MS_PER_HOUR:
        return f"{length_ms / 60_000:.0f} min"
    return f"{length_ms / MS_PER_HOUR:.1f} h"
