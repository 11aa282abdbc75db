"""The dashboard's routes. Pages poll, so one that freezes holds nothing up."""

import errno
import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import flask
from waitress.server import create_server

from ...spectra.errors import InputError, TransientError
from ..config.settings import Dashboard
from ..protocol.endpoints import Endpoints
from .link import DaemonLink
from .metrics import metrics_text

_PAGE_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"
)
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_ALLOWED_COMMANDS = ("label", "batch-start", "batch-stop", "acknowledge", "retrain")
# Far more than a command with the longest name and note.
_MAX_REQUEST_BYTES = 2**16
# A page that waits for a slow daemon holds one thread. The number is a judgement.
_SERVER_THREADS = 8


def make_app(links: Sequence[DaemonLink], hosts: Sequence[str]) -> flask.Flask:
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

    @app.post("/api/<int:daemon>/change")
    def command(daemon: int) -> Any:
        """The daemon checks the token, which this process never holds."""
        body = flask.request.get_json()
        if not isinstance(body, dict) or body.get("op") not in _ALLOWED_COMMANDS:
            flask.abort(400)
        reply = link_at(daemon).ask(body | {"who": f"dashboard at {flask.request.remote_addr}"})
        return reply, 200 if reply["ok"] else 400

    app.add_url_rule("/", "page", lambda: app.send_static_file("index.html"))
    app.add_url_rule(
        "/metrics", "metrics", lambda: (metrics_text(links), {"Content-Type": "text/plain; version=0.0.4"})
    )
    app.add_url_rule("/api/instruments", "instruments", lambda: _instruments(links))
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


def _instruments(links: Sequence[DaemonLink]) -> list[dict[str, Any]]:
    return [
        {
            "daemon": number,
            "name": name,
            "health": link.latest("status", name)[0],
            "results": link.latest("label", name),
            "alarms": link.alarms(name),
        }
        for number, link in enumerate(links)
        for name in link.instruments()
    ]


def _detail(link: DaemonLink, instrument: str) -> dict[str, Any]:
    overview = link.ask({"op": "overview", "instrument": instrument}, cache_s=1)
    return overview | {"spectrum": next(iter(link.latest("spectrum", instrument)), None)}


@contextmanager
def serving(daemons: Sequence[Endpoints], settings: Dashboard) -> Iterator[str]:
    """Serve from threads that end with the process, and yield the address."""
    links = [DaemonLink(endpoints) for endpoints in daemons]
    stop = threading.Event()
    host, _, port = settings.listen.rpartition(":")
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        server: Any = create_server(
            make_app(links, (host, *settings.hosts)), host=host, port=int(port), threads=_SERVER_THREADS
        )
    except (OSError, ValueError) as error:
        # An address that the machine does not have may come with the network.
        error_type = TransientError if getattr(error, "errno", None) == errno.EADDRNOTAVAIL else InputError
        raise error_type(
            f"the dashboard cannot listen on {settings.listen}: {error}. Choose another address."
        ) from error
    for link in links:
        threading.Thread(target=link.listen, args=(stop,), daemon=True).start()
    threading.Thread(target=server.run, daemon=True).start()
    try:
        yield f"http://{host}:{server.effective_port}/"
    finally:
        stop.set()
