"""Operating an installation from another process, whether or not its daemon is running."""

import re
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec
from sqlite_utils import Database

from ..drivers.files.tables.options import TableOptions
from ..models.bundle.bundle import Bundle
from ..spectra.errors import InputError, TransientError
from .config.loader import Config
from .control import queries
from .control.commands import Reply, apply_command
from .control.reference_table import read_references
from .protocol import requests
from .protocol.endpoints import Endpoints
from .protocol.requests import AnyCommand, Label, Promote, Reset, Rollback, Submit, Values
from .store import alarms, clock, copies, models
from .store.audit_log import user
from .store.connection import BusyStoreError, explained, open_reader, open_writer
from .store.data_folder import DataFolder
from .subscriber import NoReplyError, Subscriber, require_installation
from .times import settled, steady_clock

_CHANGE_TIMEOUT_S = 30.0
# Outlasts a daemon that is starting, or a virus scanner that has opened the database.
_LOCK_TIMEOUT_S = 20.0
_LOCK_RETRY_S = 0.25
_ERRORS: Mapping[str | None, type[InputError]] = {"locked": BusyStoreError, "transient": TransientError}


class Client:
    """Changes go through the daemon while it runs, and take its lock when it does not."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.folder = DataFolder(config.data_dir)

    def status(self) -> dict[str, dict[str, Any]]:
        """Return each instrument's health. Raises ``NoReplyError`` if the daemon is not running."""
        endpoints = self.endpoints()
        health = dict(endpoints.ask({"op": "status"})["instruments"])
        for own in health.values():
            require_installation(own, endpoints.installation, endpoints.control)
        return health

    def subscribe(
        self, instrument: str | None = None, after: int | Mapping[str, int] | None = None, kind: str = "label"
    ) -> Subscriber:
        """Follow the labels, or with ``kind="alarm"`` the alarms."""
        if instrument is not None:
            self.config.instrument(instrument)
        return self.endpoints().subscribe(instrument, after, kind)

    def label(
        self,
        instrument: str,
        start: datetime | str,
        end: datetime | str,
        label: str | None,
        stream: str | None = None,
    ) -> Reply:
        """Say what the scans of a period were, both ends included. ``None`` takes the labels away."""
        start, end = settled(start), settled(end)
        return self.change(Label(instrument=instrument, start=start, end=end, label=label, stream=stream))

    def import_values(
        self, instrument: str, table: str | PathLike[str], stream: str | None = None, **options: Any
    ) -> Reply:
        """Store the timed reference values of a table, such as HPLC results, for retraining."""
        return self.change(
            Values(read_references(Path(table), TableOptions(**options)), stream, instrument=instrument)
        )

    def history(self, instrument: str) -> list[dict[str, Any]]:
        """Return the changes of model, oldest first. ``active`` marks the line that put the present one in force."""
        return self._read(queries.model_history, instrument)

    def batches(self, instrument: str) -> list[dict[str, Any]]:
        return self._read(queries.batch_list, instrument)

    def start_batch(
        self,
        instrument: str,
        name: str,
        stream: str | None = None,
        at: str = "now",
        note: str = "",
        until: str | None = None,
    ) -> Reply:
        """Start a batch, or with ``until`` enter one that is over."""
        end = None if until is None else settled(until)
        return self.change(requests.StartBatch(name, stream, settled(at), note, end, instrument=instrument))

    def stop_batch(
        self, instrument: str, stream: str | None = None, at: str = "now", good: bool = False, note: str = ""
    ) -> Reply:
        return self.change(requests.StopBatch(stream, settled(at), good, note, instrument=instrument))

    def mark_batch(self, instrument: str, name: str, good: bool | None = None, note: str = "") -> Reply:
        return self.change(requests.MarkBatch(name, good, note, instrument=instrument))

    def set_stream(self, instrument: str, stream: str) -> None:
        """Say which stream an instrument is on from now."""
        self.change(requests.SetStream(stream, instrument=instrument))

    def alarms(self, instrument: str) -> list[dict[str, Any]]:
        """Return the alarms that stand, and those that cleared by themselves and were never acknowledged."""
        request = {"op": "alarms", "instrument": self.config.instrument(instrument).name}
        # Only the daemon knows of those raised while its store fails.
        with suppress(NoReplyError):
            if self.folder.endpoints() and self.status() and (reply := self.endpoints().ask(request))["ok"]:
                return list(reply["alarms"])
        return self._read(alarms.needing_attention, instrument)

    def acknowledge(self, instrument: str, alarm: str | None = None) -> int:
        """Acknowledge one alarm or all, and give how many."""
        return int(self.change(requests.Acknowledge(alarm, instrument=instrument))["acknowledged"])

    def bundle(self, model_id: str) -> Bundle:
        """Load a stored model."""
        with open_reader(self.folder.database) as db:
            return models.load(db, model_id)

    def promote(self, instrument: str, model: str | Bundle) -> str:
        """Put a stored model, or a new bundle, in force. Gives its id."""
        if isinstance(model, Bundle):
            self.config.instrument(instrument).check_fit(model)
            self.submit(model, Submit(model.id, "imported from a file", False, None, instrument=instrument))
            model = model.id
        return str(self.change(Promote(model, instrument=instrument))["model"])

    def rollback(self, instrument: str, quantity: str | None = None) -> str | None:
        """Undo the last promotion. Gives the id of the model now in force."""
        model_id: str | None = self.change(Rollback(quantity, instrument=instrument))["model"]
        return model_id

    def reset(self, instrument: str, drift: bool = False) -> str | None:
        """Clear a latched fault, such as a filament trip. Gives what it was."""
        cleared: str | None = self.change(Reset(drift, instrument=instrument))["cleared"]
        return cleared

    def submit(self, bundle: Bundle, request: Submit) -> Reply:
        return self._with_staged(bundle.id, bundle.data, request)

    def submit_trajectory(self, instrument: str, data: bytes, lesson: str) -> None:
        self._with_staged(lesson, data, requests.SubmitTrajectory(lesson, instrument=instrument))

    def _with_staged(self, name: str, data: bytes, request: AnyCommand) -> Reply:
        self._require_store()
        staged = self.folder.staged(name)
        try:
            try:
                staged.write_bytes(data)
            except OSError as error:
                raise InputError(
                    f"{staged} cannot be written: {error.strerror}. Nothing has changed."
                ) from error
            return self.change(request)
        finally:
            staged.unlink(missing_ok=True)

    def _read(
        self, query: Callable[[Database, str], list[dict[str, Any]]], instrument: str
    ) -> list[dict[str, Any]]:
        with open_reader(self.folder.database) as db:
            return query(db, self.config.instrument(instrument).name)

    def change(self, change: AnyCommand) -> Reply:
        self.config.instrument(change.instrument)
        self._require_store()
        change = msgspec.structs.replace(change, who=user())
        deadline = time.monotonic() + _LOCK_TIMEOUT_S
        while True:
            try:
                return self._try_change(change)
            except BusyStoreError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(_LOCK_RETRY_S)

    def _try_change(self, change: AnyCommand) -> Reply:
        if not self.folder.try_lock(wait_s=0.1):
            return self._ask_daemon(change)
        try:
            copies.finish_interrupted(self.folder.database)
            with explained(self.folder.database), closing(open_writer(self.folder.database)) as db:
                steady_clock.resume(clock.last_stamp_ms(db))
                return apply_command(db, self.config, change)
        finally:
            self.folder.unlock()

    def _ask_daemon(self, change: AnyCommand) -> Reply:
        endpoints = self.folder.endpoints()
        if endpoints is None:
            raise BusyStoreError(
                f"another command is changing {self.folder.path}. Try again when it has ended."
            )
        request = msgspec.json.encode(msgspec.structs.replace(change, token=self.folder.token()))
        reply = endpoints.ask(request, _CHANGE_TIMEOUT_S)
        if reply.pop("ok"):
            return reply
        raise _ERRORS.get(reply.get("cause"), InputError)(reply["error"])

    def _require_store(self) -> None:
        with open_reader(self.folder.database):
            pass

    def endpoints(self) -> Endpoints:
        if announced := self.folder.endpoints():
            # After a crash, or in a copy of the folder, another daemon may be at those addresses.
            return msgspec.structs.replace(announced, installation=self.folder.installation)
        configured = (self.config.publish.events, self.config.publish.control)
        if any(address.endswith((":*", ":0")) for address in configured):
            raise NoReplyError(f"no daemon is running on {self.folder.path}")
        events, control = (re.sub(r"//(\*|0\.0\.0\.0):", "//127.0.0.1:", address) for address in configured)
        # A copy of the config on another PC names the daemon's address, and has no data folder to compare.
        is_local = control.startswith("tcp://127.") or self.folder.database.exists()
        installation = self.folder.installation if is_local else None
        return Endpoints(events, control, self.config.publish.own_keys(), installation)
