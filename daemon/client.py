"""Operating an installation from another process, whether or not its daemon is running."""

import getpass
import time
from collections.abc import Mapping
from contextlib import closing
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec

from ..models.bundle import Bundle
from ..spectra.errors import InputError
from .changes import Reply, apply_change
from .config import Config
from .data_folder import DataFolder, Endpoints
from .reference_table import read_references
from .requests import AnyChange, Label, Promote, Reset, Rollback, Submit, Values
from .store import models
from .store.connection import open_reader, open_writer
from .subscriber import NoReplyError, Subscriber, ask
from .times import format_ms

_CHANGE_PATIENCE_S = 30.0


class Client:
    """Changes go through the daemon while it runs, and take its lock when it does not."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.folder = DataFolder(config.data_dir)

    def status(self) -> dict[str, dict[str, Any]]:
        """Give each instrument's health. Raises ``NoReplyError`` if the daemon is not running."""
        return dict(ask(self._endpoints().control, {"op": "status"})["instruments"])

    def subscribe(
        self, instrument: str | None = None, after: int | Mapping[str, int] | None = None
    ) -> Subscriber:
        """Follow the labels."""
        if instrument is not None:
            self.config.instrument(instrument)
        endpoints = self._endpoints()
        return Subscriber(endpoints.events, endpoints.control, instrument, after)

    def label(self, instrument: str, start: datetime | str, end: datetime | str, label: str | None) -> Reply:
        """Say what the scans of a period were, both ends included. ``None`` takes the labels away."""
        start, end = (at if isinstance(at, str) else at.isoformat() for at in (start, end))
        return self.change(Label(instrument=instrument, start=start, end=end, label=label))

    def import_values(self, instrument: str, table: str | PathLike[str]) -> Reply:
        """Store the timed reference values of a table, such as HPLC results, for retraining."""
        return self.change(Values(read_references(Path(table)), instrument=instrument))

    def history(self, instrument: str) -> list[dict[str, Any]]:
        """Give the changes of model, oldest first. ``active`` marks the line that put the present one in force."""
        self.config.instrument(instrument)
        with open_reader(self.folder.database) as db:
            in_force = [stack[-1] for stack in models.lineages(db, instrument).values()]
            return [
                {"instrument": instrument, "time": format_ms(change.time_ms), "active": change in in_force}
                | {key: getattr(change, key) for key in ("quantity", "action", "model", "reason", "who")}
                for change in models.history(db, instrument)
            ]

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

    def reset(self, instrument: str) -> str | None:
        """Clear a latched fault, such as a filament trip. Gives what it was."""
        cleared: str | None = self.change(Reset(instrument=instrument))["cleared"]
        return cleared

    def submit(self, bundle: Bundle, request: Submit) -> Reply:
        staged = self.folder.staged(bundle.id)
        self._require_store()
        bundle.save(staged)
        try:
            return self.change(request)
        finally:
            staged.unlink()

    def change(self, change: AnyChange) -> Reply:
        self.config.instrument(change.instrument)
        self._require_store()
        change = msgspec.structs.replace(change, who=_user())
        deadline = time.monotonic() + _CHANGE_PATIENCE_S
        while not self.folder.try_lock(wait_s=0.1):
            if endpoints := self.folder.endpoints():
                request = msgspec.json.encode(msgspec.structs.replace(change, token=self.folder.token()))
                reply = ask(endpoints.control, request, _CHANGE_PATIENCE_S)
                if not reply.pop("ok"):
                    raise InputError(reply["error"])
                return reply
            if time.monotonic() > deadline:
                raise NoReplyError(f"another process holds {self.folder.path} and does not answer")
        try:
            with closing(open_writer(self.folder.database)) as db:
                return apply_change(db, self.config, change)
        finally:
            self.folder.unlock()

    def _require_store(self) -> None:
        with open_reader(self.folder.database):
            pass

    def _endpoints(self) -> Endpoints:
        if announced := self.folder.endpoints():
            return announced
        configured = (self.config.publish.events, self.config.publish.control)
        if any(address.endswith((":*", ":0")) for address in configured):
            raise NoReplyError(f"no daemon is running on {self.folder.path}")
        return Endpoints(
            *(at.replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:") for at in configured)
        )


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
