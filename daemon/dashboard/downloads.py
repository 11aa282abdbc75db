"""Reports and exports as downloads. A command makes each, in a process that ends with it and frees its memory."""

import os
import re
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import NamedTuple

import flask

from ...spectra.errors import InputError, TransientError
from ..times import format_ms

# Judgements. Anyone who can read the page may ask, so a few threads and one core are all that downloads can take.
_TIMEOUT_S = 600
_MAX_WAITING = 3
_EXIT_INPUT_ERROR = 2
_FORMATS = {"report": ("html",), "results": ("csv", "xlsx"), "scans": ("csv",)}
_MAX_STEM_LENGTH = 150

_places = threading.Semaphore(_MAX_WAITING)
_working = threading.Lock()


class Order(NamedTuple):
    """``content`` is ``report``, ``results`` or ``scans``."""

    config: str
    instrument: str
    stream: str | None
    content: str
    format: str
    batch: str | None
    from_ms: int | None
    to_ms: int | None


def send(order: Order) -> flask.Response:
    """Make the file, and return it as an attachment. It is deleted once it has been sent."""
    if order.format not in _FORMATS[order.content]:
        choice = " or ".join(_FORMATS[order.content])
        raise InputError(f"The {order.content} cannot be had as {order.format!r}. Choose {choice}.")
    if order.content == "report" and not order.batch:
        raise InputError("A report is of one batch. Choose a batch.")
    if order.batch and not order.batch.isprintable():
        raise InputError(f"{order.instrument} has no batch {order.batch!r}. Choose one from the list.")
    scratch = tempfile.TemporaryDirectory(prefix="ionnose-", ignore_cleanup_errors=True)
    path = Path(scratch.name, f"download.{order.format}")
    try:
        _run(_arguments(order, path))
        response = flask.send_file(
            path, as_attachment=True, download_name=_file_name(order), conditional=False
        )
    except BaseException:
        scratch.cleanup()
        raise
    # A response that is passed straight to the server is never told that it has ended.
    response.direct_passthrough = False
    response.call_on_close(scratch.cleanup)
    return response


def _arguments(order: Order, path: Path) -> list[str]:
    """Each name is joined to its flag, or follows ``--``, so that none is taken for a flag."""
    common = [f"--instrument={order.instrument}", f"--out={path}"]
    if order.content == "report":
        return ["batch", "report", *common, "--", order.config, order.batch or ""]
    options = {
        "format": "scans" if order.content == "scans" else order.format,
        "batch": order.batch,
        "stream": order.stream,
        "from": None if order.from_ms is None else format_ms(order.from_ms),
        "to": None if order.to_ms is None else format_ms(order.to_ms),
    }
    return [
        "export",
        *common,
        *(f"--{flag}={value}" for flag, value in options.items() if value),
        order.config,
    ]


def _run(arguments: list[str]) -> None:
    if not _places.acquire(blocking=False):
        raise TransientError("Other downloads are being made. Try again when they have ended.")
    try:
        with _working:
            done = subprocess.run(
                [sys.executable, "-P", "-m", "ionnose.cli.main", *arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                env=os.environ | {"PYTHONIOENCODING": "utf-8"},
                timeout=_TIMEOUT_S,
                check=False,
            )
    except subprocess.TimeoutExpired as error:
        raise InputError(
            f"The download took over {_TIMEOUT_S // 60} minutes. Choose a shorter period, or use `ionnose export`."
        ) from error
    finally:
        _places.release()
    if done.returncode:
        lines = done.stderr.strip().splitlines() or [f"The download ended with status {done.returncode}."]
        raise (InputError if done.returncode == _EXIT_INPUT_ERROR else TransientError)(lines[-1])


def _file_name(order: Order) -> str:
    stem = " ".join(filter(None, [order.instrument, order.batch or order.stream]))
    safe_stem = re.sub(r"[^\w.-]+", "-", stem)[:_MAX_STEM_LENGTH]
    return f"{safe_stem}-{order.content}.{order.format}"
