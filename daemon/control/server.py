"""The control socket's side of the daemon: one reply to each request, whatever it holds."""

import hmac
import logging
import time
from collections import deque
from collections.abc import Mapping
from functools import partial
from typing import get_args

import msgspec
from sqlite_utils import Database

from ...spectra.errors import InputError, TransientError
from ..acquisition.manager import InstrumentManager
from ..acquisition.supervisor import Supervisor
from ..config.loader import Config
from ..protocol import requests
from ..protocol.requests import AnyCommand, AnyRequest
from ..recording.recorder import Recorder
from ..store import alarms
from ..store.connection import BusyStoreError, DamagedStoreError, explained, open_reader
from ..store.data_folder import DataFolder
from . import queries
from .commands import Reply, apply_command
from .subprocesses import Retrainer

log = logging.getLogger(__name__)

# Both are judgements: far above what an operator sends, and low enough that a runaway client delays no label.
_MAX_REQUEST_BYTES = 2**20
_MAX_REQUESTS_PER_S = 500
_OPS = ", ".join(kind.__struct_config__.tag for kind in get_args(AnyRequest))

_decoder: msgspec.json.Decoder[AnyRequest] = msgspec.json.Decoder(AnyRequest)


class Control:
    """Reads are answered from a connection of their own; commands are passed to the recorder."""

    def __init__(self, instruments: InstrumentManager, recorder: Recorder, retrainer: Retrainer) -> None:
        self._instruments = instruments
        self._folder = DataFolder(instruments.config.data_dir)
        self._token = self._folder.ensure_token()
        self._recorder = recorder
        self._retrainer = retrainer
        self._request_times: deque[float] = deque(maxlen=_MAX_REQUESTS_PER_S)

    @property
    def _config(self) -> Config:
        return self._instruments.config

    @property
    def _supervisors(self) -> Mapping[str, Supervisor]:
        return self._instruments.supervisors

    def reload_token(self) -> None:
        self._token = self._folder.ensure_token()

    def reply_to(self, request: bytes) -> bytes:
        if (
            len(self._request_times) == self._request_times.maxlen
            and time.monotonic() - self._request_times[0] < 1
        ):
            problem = f"there are over {_MAX_REQUESTS_PER_S} requests a second. Try again."
            return msgspec.json.encode({"ok": False, "error": problem, "busy": True})
        self._request_times.append(time.monotonic())
        try:
            if len(request) > _MAX_REQUEST_BYTES:
                raise InputError(f"the request is over {_MAX_REQUEST_BYTES:,} bytes. Send it in parts.")
            with explained(self._folder.database):
                return msgspec.json.encode({"ok": True, **self._reply(_decoder.decode(request))})
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            problem = f"the request cannot be read: {error}. Send a JSON object whose op is one of: {_OPS}."
        except TransientError as error:
            cause = "locked" if isinstance(error, BusyStoreError) else "transient"
            return msgspec.json.encode({"ok": False, "error": str(error), "cause": cause})
        except InputError as error:
            problem = str(error)
        except Exception as error:
            log.exception("A request failed")
            problem = f"the request failed: {error!r}"
        return msgspec.json.encode({"ok": False, "error": problem})

    def _reply(self, request: AnyRequest) -> Reply:
        match request:
            case requests.Status():
                statuses = {
                    name: self._recorder.complete(supervisor.health())
                    for name, supervisor in self._supervisors.items()
                }
                return {"instruments": statuses}
            case requests.Since() | requests.Timeline() | requests.Overview() | requests.Alarms():
                return self._read(request)
            case requests.Report():
                if not self._folder.report(request.model).exists():
                    raise InputError(
                        f"model {request.model} was not trained here. Its report is beside its bundle."
                    )
                return {"page": self._folder.report(request.model).read_text(encoding="utf-8")}
        if not hmac.compare_digest(request.token.encode(), self._token.encode()):
            raise InputError("this request needs the token from the file named token in the data folder.")
        if isinstance(request, requests.CheckToken):
            return {}
        if isinstance(request, requests.Retrain):
            self._retrainer.start(self._config.instrument(request.instrument).name)
            return {}
        return self._recorder.run_job(partial(self._apply, request))

    def _read(
        self, request: requests.Since | requests.Timeline | requests.Overview | requests.Alarms
    ) -> Reply:
        try:
            with open_reader(self._folder.database) as db:
                if isinstance(request, requests.Since):
                    return queries.since(db, self._config, request)
                if isinstance(request, requests.Timeline):
                    return queries.timeline(db, self._config, request)
                name = self._config.instrument(request.instrument).name
                listed = {"alarms": alarms.needing_attention(db, name, self._recorder.backlog.alarms)}
                return listed | self._overview(db, name) if isinstance(request, requests.Overview) else listed
        except DamagedStoreError as error:
            self._recorder.damage = f"The database is damaged: {error.__cause__}."
            raise TransientError("the database is damaged, and is being salvaged. Try again.") from error

    def _overview(self, db: Database, name: str) -> Reply:
        streams = self._config.instrument(name).monitoring.streams
        bands = {
            process: {figure: band.tolist() for figure, band in trajectory.bands.items()}
            for process, trajectory in self._supervisors[name].monitor.batch_context.trajectories.items()
        }
        return {
            "batches": queries.batch_list(db, name),
            "models": [
                line | {"report": self._folder.report(line["model"]).exists()}
                for line in queries.model_history(db, name)
            ],
            "bands": bands.pop(None, {}),
            "process_bands": bands,
            "retraining": self._retrainer.describe(name),
            "retraining_progress": self._retrainer.progress(name),
            "streams": streams.names if streams else [None],
        }

    def _apply(self, command: AnyCommand, db: Database) -> Reply:
        reply = apply_command(db, self._config, command)
        self._supervisors[command.instrument].apply(command, db)
        return reply
