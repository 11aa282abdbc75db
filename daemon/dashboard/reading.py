"""The routes that read one vessel's history. Times are in milliseconds since 1970."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import flask
import msgspec

from ...spectra.errors import InputError
from ..store import results
from ..store.connection import open_reader
from ..times import now_ms
from . import downloads, remote
from .changing import MAX_UPLOAD_BYTES
from .history import annotations, calls, pictures, traces
from .history.envelopes import Period, Vessel, opened
from .installation import Installation
from .link import DaemonLink

# Judgements: more traces than a page can show, and from a sparkline's width to a large screen's.
_MAX_TRACES = 16
_MIN_POINTS = 10
_MAX_POINTS = 2000
_TRACE_POINTS = 600
_HEAT_MAP_COLUMNS = 200
# The last moment of the year 9999.
_MAX_TIME_MS = 253_402_300_799_999
_NEEDS_DATABASE = "Only the daemon's own dashboard has this. Add [dashboard] to its config, and open that."

_View = Callable[[Vessel], dict[str, Any]]


def routes(link_at: Callable[[int], DaemonLink], installation: Installation | None) -> flask.Blueprint:
    blueprint = flask.Blueprint("reading", __name__, url_prefix="/api/<int:daemon>/<instrument>")

    @contextmanager
    def vessel_of(instrument: str, stream: str | None) -> Iterator[Vessel]:
        if installation is None:
            flask.abort(404, _NEEDS_DATABASE)
        with open_reader(installation.folder.database) as db, opened(installation.folder) as envelopes:
            yield Vessel(db, envelopes, instrument, stream)

    @blueprint.get(f"/<any({', '.join(_VIEWS)}):view>")
    def read(daemon: int, instrument: str, view: str) -> flask.Response:
        link = link_at(daemon)
        stream = _stream(link, instrument)
        if installation is None and view in _REMOTE_VIEWS:
            return _reply(_REMOTE_VIEWS[view](remote.RemoteVessel(link, instrument, stream)))
        with vessel_of(instrument, stream) as vessel:
            return _reply(_VIEWS[view](vessel))

    @blueprint.get("/download/<any(report, results, scans):content>")
    def download(daemon: int, instrument: str, content: str) -> flask.Response:
        stream = _stream(link_at(daemon), instrument, is_needed=False)
        if installation is None:
            flask.abort(404, _NEEDS_DATABASE)
        order = downloads.Order(
            config=str(installation.config_path),
            instrument=instrument,
            stream=stream,
            content=content,
            format="html" if content == "report" else flask.request.args.get("format", "csv"),
            batch=flask.request.args.get("batch"),
            from_ms=_time("from"),
            to_ms=_time("to"),
        )
        return downloads.send(order)

    return blueprint


def _reply(body: dict[str, Any]) -> flask.Response:
    """Unlike Flask's encoder, this one writes NaN as null."""
    return flask.Response(msgspec.json.encode({"ok": True, **body}), mimetype="application/json")


def _stream(link: DaemonLink, instrument: str, is_needed: bool = True) -> str | None:
    """Check the instrument and the stream against the daemon's present config."""
    if instrument not in link.instruments() and not link.overview(instrument)["ok"]:
        flask.abort(404, f"There is no instrument {instrument!r}. It may have been renamed.")
    stream = flask.request.args.get("stream") or None
    known = link.streams(instrument)
    if stream not in known and (is_needed or stream):
        choice = f"Choose one of: {', '.join(filter(None, known))}" if any(known) else "Leave stream out"
        flask.abort(404, f"{instrument} has no stream {stream or ''!r}. {choice}.")
    return stream


def _integer(name: str, lowest: int, highest: int) -> int | None:
    text = flask.request.args.get(name)
    if not text:
        return None
    try:
        return min(max(round(float(text)), lowest), highest)
    except (ValueError, OverflowError):
        raise InputError(f"{name} is {text!r}. Give a number.") from None


def _time(name: str) -> int | None:
    return _integer(name, 0, _MAX_TIME_MS)


def _points(default: int = _TRACE_POINTS) -> int:
    return _integer("points", _MIN_POINTS, _MAX_POINTS) or default


def _period(vessel: Vessel | remote.RemoteVessel) -> Period:
    """An end that is not given is that of the record."""
    from_ms = _time("from")
    to_ms = _time("to")
    if from_ms is None or to_ms is None:
        first_ms, last_ms = vessel.recorded() or (now_ms(), now_ms())
        to_ms = max(last_ms, from_ms or 0) if to_ms is None else to_ms
        from_ms = min(first_ms, to_ms) if from_ms is None else from_ms
    if from_ms > to_ms:
        raise InputError("The period ends before it starts. Swap from and to.")
    return Period(from_ms, to_ms)


def _ids() -> list[str]:
    ids = flask.request.args.getlist("id")
    if len(ids) > _MAX_TRACES:
        raise InputError(f"{len(ids)} traces were asked for. Choose at most {_MAX_TRACES}.")
    return ids


def _summary(vessel: Vessel | remote.RemoteVessel) -> dict[str, Any]:
    first_ms, last_ms = vessel.recorded() or (None, None)
    return {"first": first_ms, "last": last_ms, "now": now_ms(), "max_upload_bytes": MAX_UPLOAD_BYTES}


def _calls(vessel: Vessel) -> dict[str, Any]:
    bodies = results.sampled(vessel.db, vessel.instrument, vessel.stream, *_period(vessel), _points())
    return calls.runs(map(json.loads, bodies))


_VIEWS: dict[str, _View] = {
    "vessel": lambda vessel: _summary(vessel) | annotations.of(vessel),
    "series": traces.catalogue,
    "traces": lambda vessel: traces.of(vessel, _ids(), _period(vessel), _points()),
    "calls": _calls,
    "spectrum": lambda vessel: pictures.spectrum(vessel, _time("at")),
    "heatmap": lambda vessel: pictures.heat_map(vessel, _period(vessel), _points(_HEAT_MAP_COLUMNS)),
    "pca": lambda vessel: pictures.scores(vessel, _period(vessel)),
}
_REMOTE_VIEWS: dict[str, Callable[[remote.RemoteVessel], dict[str, Any]]] = {
    "vessel": lambda vessel: _summary(vessel) | vessel.annotations(),
    "series": lambda vessel: vessel.catalogue(),
    "traces": lambda vessel: vessel.traces(_ids(), _period(vessel), _points()),
    "calls": lambda vessel: calls.runs(vessel.results(_period(vessel))),
    "spectrum": lambda vessel: vessel.spectrum(),
}
