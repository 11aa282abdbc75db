"""The control socket's side of the daemon: one reply to each request, whatever it holds."""

import hmac
import logging
import re
import sqlite3
from collections.abc import Mapping
from functools import partial

import msgspec
from sqlite_utils import Database

from ..spectra.errors import InputError
from .changes import Reply, apply_change
from .config import Config
from .entries import Job
from .recorder import Recorder
from .requests import AnyChange, AnyRequest, Reset, Since, Status
from .store import models, results
from .supervisor import Supervisor

log = logging.getLogger(__name__)

_MOST_MESSAGES = 1000
_WRITER_PATIENCE_S = 15.0
_OPS = "status, since, label, values, promote, rollback, reset"

_decoder: msgspec.json.Decoder[AnyRequest] = msgspec.json.Decoder(AnyRequest)


class Control:
    """Reads are answered from a connection of its own; changes are passed to the recorder."""

    def __init__(
        self,
        config: Config,
        token: str,
        reader: Database,
        recorder: Recorder,
        supervisors: Mapping[str, Supervisor],
    ) -> None:
        self._config = config
        self._token = token
        self._reader = reader
        self._recorder = recorder
        self._supervisors = supervisors

    def answer(self, request: bytes) -> bytes:
        try:
            return msgspec.json.encode({"ok": True, **self._reply(_decoder.decode(request))})
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            problem = f"the request cannot be read: {error}. Send a JSON object whose op is one of: {_OPS}."
        except InputError as error:
            problem = str(error)
        except sqlite3.Error as error:
            problem = f"the database fails: {error}. Nothing was changed."
        except Exception as error:
            log.exception("A request failed")
            problem = f"the request failed: {error!r}"
        return msgspec.json.encode({"ok": False, "error": problem})

    def _reply(self, request: AnyRequest) -> Reply:
        if isinstance(request, Status):
            return {
                "instruments": {n: self._recorder.complete(s.health()) for n, s in self._supervisors.items()}
            }
        if isinstance(request, Since):
            return self._since(request)
        if not hmac.compare_digest(request.token.encode(), self._token.encode()):
            raise InputError("this request needs the token from the file named token in the data folder.")
        job = Job(partial(self._change, request))
        if self._recorder.note(job, "control"):
            try:
                return dict(job.outcome.result(_WRITER_PATIENCE_S))
            except TimeoutError:
                if not job.outcome.cancel():
                    return dict(job.outcome.result())
        raise InputError("the database is too busy, and nothing was changed. Try again.")

    def _since(self, request: Since) -> Reply:
        parts = re.fullmatch(r"label/([^/]+)/", request.topic)
        if not parts or parts[1] not in self._supervisors:
            kept = ", ".join(f"label/{name}/" for name in self._supervisors)
            raise InputError(f"no messages are kept for the topic {request.topic!r}. Use one of: {kept}.")
        bodies = results.bodies_after(self._reader, parts[1], request.seq, _MOST_MESSAGES + 1)
        return {
            "messages": [msgspec.Raw(body) for body in bodies[:_MOST_MESSAGES]],
            "more": len(bodies) > _MOST_MESSAGES,
        }

    def _change(self, change: AnyChange, db: Database) -> Reply:
        reply = apply_change(db, self._config, change)
        supervisor = self._supervisors[change.instrument]
        if isinstance(change, Reset):
            supervisor.reset()
        elif models.active_ids(db, change.instrument) != {
            q: b.id for q, b in supervisor.pipeline.bundles.items()
        }:
            supervisor.pipeline.bundles = bundles = models.in_force(db, change.instrument)
            log.info(
                "%s: now using %s", change.instrument, ", ".join(b.id for b in bundles.values()) or "no model"
            )
        return reply
