"""The dashboard's routes. Pages poll, so one that freezes holds nothing up."""

import errno
import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import itemgetter
from typing import Any
from urllib.parse import urlsplit

import flask
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from ...spectra.errors import InputError, TransientError
from ..config.settings import Dashboard
from ..protocol.endpoints import Endpoints
from . import changing, reading
from .history.indexing import keep_up
from .installation import Installation
from .link import DaemonLink
from .metrics import metrics_text

_PAGE_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"
)
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"
# Far more than a command with the longest name and note.
_MAX_REQUEST_BYTES = 2**16
# A page that waits for a slow daemon holds one thread. The number is a judgement.
_SERVER_THREADS = 8


def make_app(
    links: Sequence[DaemonLink], hosts: Sequence[str], installation: Installation | None = None
) -> flask.Flask:
    """With ``installation``, there is one daemon, and its history is read straight from its database."""
    app = flask.Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = _MAX_REQUEST_BYTES

    def link_at(number: int) -> DaemonLink:
        return links[number] if number < len(links) else flask.abort(404)

    @app.before_request
    def refuse_other_sites() -> None:
        _check_host_and_origin(hosts)

    @app.after_request
    def add_security_headers(response: flask.Response) -> flask.Response:
        response.headers.setdefault("Content-Security-Policy", _PAGE_POLICY)
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    @app.get("/api/<int:daemon>/<instrument>/timeline")
    def timeline(daemon: int, instrument: str) -> Any:
        query = {key: flask.request.args.get(key) for key in ("from", "stream")}
        return link_at(daemon).ask(
            {"op": "timeline", "instrument": instrument, "to": "now", **query}, cache_s=2
        )

    @app.get("/report/<int:daemon>/<model>")
    def report(daemon: int, model: str) -> Any:
        reply = link_at(daemon).ask({"op": "report", "model": model}, cache_s=2)
        if not reply["ok"]:
            return reply, 404
        return reply["page"], {"Content-Security-Policy": _REPORT_POLICY}

    app.register_error_handler(HTTPException, _http_error)
    app.register_error_handler(InputError, _input_error)
    app.register_blueprint(changing.routes(link_at))
    app.register_blueprint(reading.routes(link_at, installation))
    app.add_url_rule("/", "page", lambda: app.send_static_file("index.html"))
    app.add_url_rule(
        "/metrics", "metrics", lambda: (metrics_text(links), {"Content-Type": "text/plain; version=0.0.4"})
    )
    app.add_url_rule("/api/instruments", "instruments", lambda: _instruments(links, installation is not None))
    app.add_url_rule(
        "/api/<int:daemon>/<instrument>",
        "detail",
        lambda daemon, instrument: _detail(link_at(daemon), instrument),
    )
    return app


def _check_host_and_origin(hosts: Sequence[str]) -> None:
    """A page of another site can make a browser call this one, under its own name or ours."""
    request = flask.request
    if urlsplit(f"//{request.host}").hostname not in ("localhost", "127.0.0.1", *hosts):
        flask.abort(403, "This host name is not allowed. Add it to dashboard.hosts.")
    if request.origin is not None and urlsplit(request.origin).netloc != request.host:
        flask.abort(403, "Requests from other sites are not allowed.")


def _http_error(error: HTTPException) -> tuple[dict[str, Any], int]:
    return {"ok": False, "error": error.description}, error.code or 500


def _input_error(error: InputError) -> tuple[dict[str, Any], int]:
    return {"ok": False, "error": str(error)}, 503 if isinstance(error, TransientError) else 400


def _instruments(links: Sequence[DaemonLink], has_history: bool) -> list[dict[str, Any]]:
    return [
        {
            "daemon": number,
            "name": name,
            "health": link.latest("status", name)[0],
            "results": link.results(name),
            "streams": link.streams(name),
            "history": has_history,
            "alarms": link.alarms(name),
        }
        for number, link in enumerate(links)
        for name in link.instruments()
    ]


def _detail(link: DaemonLink, instrument: str) -> dict[str, Any]:
    """Without ``stream``, the spectrum is the newest of any."""
    stream = flask.request.args.get("stream") or None
    spectra = [each for each in link.latest("spectrum", instrument) if stream in (None, each["stream"])]
    return link.overview(instrument) | {"spectrum": min(spectra, key=itemgetter("age_s"), default=None)}


@contextmanager
def serving(
    daemons: Sequence[Endpoints], settings: Dashboard, installation: Installation | None = None
) -> Iterator[str]:
    """Serve from threads that end with the process, and yield the address."""
    links = [DaemonLink(endpoints) for endpoints in daemons]
    stop = threading.Event()
    host, _, port = settings.listen.rpartition(":")
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        server: Any = create_server(
            make_app(links, (host, *settings.hosts), installation),
            host=host,
            port=int(port),
            threads=_SERVER_THREADS,
        )
    except (OSError, ValueError) as error:
        # An address that the machine does not have may come with the network.
        error_type = TransientError if getattr(error, "errno", None) == errno.EADDRNOTAVAIL else InputError
        raise error_type(
            f"the dashboard cannot listen on {settings.listen}: {error}. Choose another address."
        ) from error
    for link in links:
        threading.Thread(target=link.listen, args=(stop,), daemon=True).start()
    if installation:
        threading.Thread(target=keep_up, args=(installation.folder, stop), daemon=True).start()
    threading.Thread(target=server.run, daemon=True).start()
    try:
        yield f"http://{host}:{server.effective_port}/"
    finally:
        stop.set()
