"""The routes that change something. The daemon checks the token, which this process never holds."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flask
import msgspec
from werkzeug.exceptions import RequestEntityTooLarge
from werkzeug.utils import secure_filename

from ...spectra.errors import InputError
from ..control.reference_table import ReferenceTable, read_references
from ..subscriber import Message
from .link import DaemonLink

MAX_UPLOAD_BYTES = 2**19
"""Years of a lab's values. More would not fit in one request to the daemon."""

# Room for the form's other fields, and the boundaries between them.
_FORM_BYTES = 2**12
_ALLOWED_COMMANDS = (
    "check-token",
    *("label", "unlabel", "label-undo"),
    *("note", "note-withdraw"),
    *("values", "values-withdraw"),
    *("retrain", "promote", "rollback"),
    *("acknowledge", "shelve", "unshelve"),
    *("batch-start", "batch-stop", "batch-mark"),
)
_TOO_LARGE = f"The table is over {MAX_UPLOAD_BYTES // 1024} KiB. Split it, or use `ionnose values import`."


def routes(link_at: Callable[[int], DaemonLink]) -> flask.Blueprint:
    blueprint = flask.Blueprint("changing", __name__)

    @blueprint.post("/api/<int:daemon>/change")
    def command(daemon: int) -> Any:
        body = flask.request.get_json()
        if not isinstance(body, dict) or body.get("op") not in _ALLOWED_COMMANDS:
            flask.abort(400, f"Send a JSON object whose op is one of: {', '.join(_ALLOWED_COMMANDS)}.")
        return _with_status(_send(link_at(daemon), body))

    @blueprint.post("/api/<int:daemon>/<instrument>/values")
    def upload(daemon: int, instrument: str) -> Any:
        """The file is not parsed until the token is known to be right."""
        link = link_at(daemon)
        flask.request.max_content_length = MAX_UPLOAD_BYTES + _FORM_BYTES
        try:
            form = flask.request.form
        except RequestEntityTooLarge:
            flask.abort(413, _TOO_LARGE)
        token = form.get("token", "")
        checked = _send(link, {"op": "check-token", "token": token})
        if not checked["ok"]:
            return _with_status(checked)
        name, table = _uploaded_table()
        request: dict[str, Any] = {"op": "values", "token": token, "instrument": instrument, "source": name}
        request |= {"stream": form.get("stream") or None, "values": msgspec.to_builtins(table.values)}
        reply = _send(link, request)
        return _with_status(reply | {"notes": table.notes + reply.get("notes", [])})

    return blueprint


def _send(link: DaemonLink, body: dict[str, Any]) -> Message:
    if body["op"] == "check-token":
        return link.ask({"op": "check-token", "token": body.get("token", "")})
    return link.ask(body | {"who": f"dashboard at {flask.request.remote_addr}"})


def _with_status(reply: Message) -> tuple[Message, int]:
    return reply, 200 if reply["ok"] else 400


def _uploaded_table() -> tuple[str, ReferenceTable]:
    """Return the file's name and its values. The name is only shown, and never used as a path."""
    file = flask.request.files.get("file")
    if file is None or not file.filename:
        raise InputError("No table was sent. Choose a CSV or Excel file.")
    data = file.read()
    if len(data) > MAX_UPLOAD_BYTES:
        flask.abort(413, _TOO_LARGE)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload").with_suffix(Path(secure_filename(f"x{file.filename[-20:]}")).suffix)
        path.write_bytes(data)
        try:
            return file.filename, read_references(path)
        except InputError as error:
            message = str(error).replace(str(path), file.filename).replace(path.name, file.filename)
            raise InputError(message) from error
