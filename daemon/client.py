"""Operating an installation from another process, whether or not its daemon is running."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields
from datetime import datetime
from numbers import Real
from os import PathLike
from typing import Any

import msgspec
from sqlite_utils import Database

from ..drivers.files.tables.options import TableOptions
from ..models.bundle.bundle import Bundle
from ..spectra.errors import InputError
from .config import arguments
from .config.arguments import as_flag, as_time, require_optional_text, require_text
from .config.loader import Config
from .control import note_commands, offgas_commands, queries, routing
from .control.commands import Reply
from .control.reference_table import read_references
from .protocol import requests
from .protocol.endpoints import Endpoints
from .protocol.requests import AnyCommand, Label, Promote, Reset, Rollback, Submit, Values
from .store import alarms, models, sequences, shadows
from .store.audit_log import user
from .store.data_folder import DataFolder, open_store
from .subscriber import NoReplyError, Subscriber, require_installation

# Outlasts a daemon that is starting, or a virus scanner that has opened the database.
_LOCK_TIMEOUT_S = 20.0


class Client:
    """Operates an installation. Commands go through the daemon while it runs, and take its lock otherwise.

    In all methods, ``instrument`` is a name from the config, and ``stream`` is needed only by an instrument
    with several. A time is a ``datetime``, text such as ``"2026-01-05 09:30"``, or ``"now"``; without a zone,
    it is local. A method that raises ``InputError`` has changed nothing.

    Args:
        config: The installation, from ``load_config``.

    Raises:
        InputError: From any method, if an argument is wrong or nothing is recorded yet.
        TransientError: From any method, if the database stays locked or the disk fails.
    """

    def __init__(self, config: Config) -> None:
        arguments.require_config(config)
        self.config = config
        self.folder = DataFolder(config.data_dir)

    def status(self) -> dict[str, dict[str, Any]]:
        """Return the status message of each instrument, by its name.

        Raises:
            NoReplyError: The daemon is not running.
        """
        endpoints = self.endpoints()
        statuses = dict(endpoints.ask({"op": "status"})["instruments"])
        for status in statuses.values():
            require_installation(status, endpoints.installation, endpoints.control)
        return statuses

    def subscribe(
        self, instrument: str | None = None, after: int | Mapping[str, int] | None = None, kind: str = "label"
    ) -> Subscriber:
        """Follow the daemon's results or alarms.

        Args:
            instrument: The one to follow. By default, all.
            after: The last ``seq`` already received, or one for each instrument. By default, start from now.
            kind: ``"label"`` or ``"alarm"``.

        Returns:
            A subscriber, to be used in a ``with`` statement.
        """
        if instrument is not None:
            self.config.instrument(instrument)
        require_text(kind=kind)
        if kind not in sequences.TABLES:
            raise InputError(f"kind is {kind!r}. Use one of: {', '.join(sequences.TABLES)}.")
        if isinstance(after, Mapping):
            after = {name: arguments.as_integer(f"after[{name!r}]", seq) for name, seq in after.items()}
        elif after is not None:
            after = arguments.as_integer("after", after)
        return self.endpoints().subscribe(instrument, after, kind)

    def label(
        self,
        instrument: str,
        start: datetime | str,
        end: datetime | str,
        label: str | None,
        stream: str | None = None,
    ) -> Reply:
        """Label the scans from ``start`` to ``end``, both included. An ``end`` that is a date includes that day.

        A ``label`` of ``None`` removes the period's labels, and withdraws its reference values.

        Returns:
            The number of ``scans``, and the period as ``from`` and ``to``. It ends at the last scan at most.
            After a removal, also the number of values ``withdrawn``.

        Raises:
            InputError: The period has no scans, or the label differs from another only in letter case.
        """
        require_optional_text(label=label, stream=stream)
        start = as_time("start", start)
        end = as_time("end", end, is_end=True)
        return self.change(Label(instrument=instrument, start=start, end=end, label=label, stream=stream))

    def import_values(
        self, instrument: str, table: str | PathLike[str], stream: str | None = None, **options: Any
    ) -> Reply:
        """Store timed reference values, such as HPLC results, for retraining and to check the active models.

        Rows of one time are injections of one sample, whose mean counts. They replace what an earlier import
        said of that sample.

        Args:
            instrument: The one whose scans they belong to.
            table: A file with a ``time`` column, and a column for each quantity.
            stream: The stream that was sampled. Not needed if the table has a ``vessel`` or ``batch`` column.
            **options: What the table leaves open, such as ``dates="dmy"``, as for ``read_samples``.

        Returns:
            The number of ``values``, how many are ``near_a_scan``, and the names of the ``quantities``;
            how many were stored already (``unchanged``), and how many earlier ones are ``replaced``; the number of
            the ``import``, or ``None`` if nothing was new; ``notes`` on what was passed over or looks wrong; and
            the ``agreement``, as from ``compare_values``.

        Raises:
            InputError: The table cannot be read, or no value is within ten minutes of a scan.
        """
        require_optional_text(stream=stream)
        known = [field.name for field in fields(TableOptions)]
        if unknown := options.keys() - known:
            raise InputError(f"{min(unknown)} is not an option of a table. Use any of: {', '.join(known)}.")
        path = arguments.as_path("table", table)
        values, notes = read_references(path, TableOptions(**options))
        source = path.name.encode(errors="replace").decode()
        reply = self.change(Values(values, stream, source, instrument=instrument))
        return reply | {"notes": notes + reply["notes"]}

    def value_imports(self, instrument: str) -> list[dict[str, Any]]:
        """List the imports of reference values, oldest first.

        Returns:
            For each its number (``import``), ``time``, ``who``, ``source``, ``streams`` and ``quantities``, the
            period sampled as ``from`` and ``to``, and how many values are ``active``, ``replaced`` and ``withdrawn``.
        """
        return self._read(queries.import_list, instrument)

    def withdraw_values(
        self,
        instrument: str,
        number: int | None = None,
        *,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        stream: str | None = None,
        quantity: str | None = None,
    ) -> Reply:
        """Withdraw the reference values that meet all the conditions given. Models trained on them stay active.

        Args:
            instrument: The one that they were imported for.
            number: That of an import, from ``value_imports``. Give this, or a period, or both.
            start: The start of the period in which they were sampled.
            end: Its end, included. A date includes that day.
            stream: The stream that was sampled. Not needed with a ``number``.
            quantity: Only this quantity.

        Returns:
            The number of values ``withdrawn``, and how many that they had replaced are ``restored``.

        Raises:
            InputError: There are no such values.
        """
        require_optional_text(stream=stream, quantity=quantity)
        command = requests.WithdrawValues(
            instrument=instrument,
            number=None if number is None else arguments.as_integer("number", number),
            start=None if start is None else as_time("start", start),
            end=None if end is None else as_time("end", end, is_end=True),
            stream=stream,
            quantity=quantity,
        )
        return self.change(command)

    def compare_values(self, instrument: str) -> list[dict[str, Any]]:
        """Compare what the active models published with the latest 20 reference values of each stream.

        Returns:
            For each ``quantity`` and ``stream``: the ``model``, the number of ``samples`` and the time of the
            ``last_sample``; ``rmse``, ``bias`` and ``median_error`` of the model less the lab, in the quantity's
            unit; how many were ``within_interval``, and how many ``unknown``; and whether the model is ``off``.
        """
        return self._read(queries.agreement_list, instrument)

    def history(self, instrument: str) -> list[dict[str, Any]]:
        """Return the changes of model, oldest first. ``active`` marks those that activated the present ones."""
        return self._read(queries.model_history, instrument)

    def batches(self, instrument: str) -> list[dict[str, Any]]:
        """Return the batches, oldest first.

        Each has ``batch``, ``stream``, ``start``, ``stop``, ``good``, ``note`` and ``process``.
        """
        return self._read(queries.batch_list, instrument)

    def start_batch(
        self,
        instrument: str,
        name: str,
        stream: str | None = None,
        at: str = "now",
        note: str = "",
        until: str | None = None,
        process: str | None = None,
    ) -> Reply:
        """Start a batch at the time ``at``, or with ``until`` enter one that is over. Returns the batch.

        It is compared with the trajectory of its ``process``; ``has_trajectory`` says whether there is one.

        Raises:
            InputError: The name is taken, a time is in the future, or it overlaps another batch of the stream.
        """
        require_text(name=name, note=note)
        require_optional_text(stream=stream, process=process)
        start = as_time("at", at)
        end = None if until is None else as_time("until", until)
        return self.change(
            requests.StartBatch(name, stream, start, note, end, process, instrument=instrument)
        )

    def stop_batch(
        self, instrument: str, stream: str | None = None, at: str = "now", good: bool = False, note: str = ""
    ) -> Reply:
        """Stop a stream's running batch, and return it. The reference trajectory is fitted to ``good`` ones."""
        require_text(note=note)
        require_optional_text(stream=stream)
        end = as_time("at", at)
        return self.change(
            requests.StopBatch(stream, end, as_flag("good", good), note, instrument=instrument)
        )

    def mark_batch(
        self, instrument: str, name: str, good: bool | None = None, note: str = "", process: str | None = None
    ) -> Reply:
        """Add a note to a batch and, unless ``good`` is ``None``, say whether it was good. Returns the batch.

        Unless ``process`` is ``None``, the batch now belongs to that process, or with ``""`` to none.
        """
        require_text(name=name, note=note)
        require_optional_text(process=process)
        good = None if good is None else as_flag("good", good)
        return self.change(requests.MarkBatch(name, good, note, process, instrument=instrument))

    def note(
        self, instrument: str, text: str, stream: str | None = None, at: datetime | str = "now"
    ) -> Reply:
        """Put a note on the timeline at the time ``at``, such as a feed. Returns its ``id`` and ``time``.

        Raises:
            InputError: The text is empty or over 2,000 characters, or the time is in the future.
        """
        require_text(text=text)
        require_optional_text(stream=stream)
        return self.change(requests.AddNote(text, stream, as_time("at", at), instrument=instrument))

    def notes(self, instrument: str) -> list[dict[str, Any]]:
        """Return the notes, oldest first, as ``id``, ``time``, ``stream``, ``text`` and ``who``."""
        return self._read(note_commands.listed, instrument)

    def withdraw_note(self, instrument: str, note_id: int) -> None:
        """Take a note off the timeline. The audit trail keeps it."""
        self.change(requests.WithdrawNote(arguments.as_integer("note_id", note_id), instrument=instrument))

    def set_stream(self, instrument: str, stream: str) -> None:
        """Say which stream an instrument is on from now. Its config must have ``streams.by = "request"``."""
        require_text(stream=stream)
        self.change(requests.SetStream(stream, instrument=instrument))

    def alarms(self, instrument: str) -> list[dict[str, Any]]:
        """Return the active and the shelved alarms, and those that cleared and were never acknowledged."""
        request = {"op": "alarms", "instrument": self.config.instrument(instrument).name}
        # Only the daemon knows of those raised while its store fails.
        with suppress(NoReplyError):
            if self.folder.endpoints() and self.status():
                reply = self.endpoints().ask(request)
                if reply["ok"]:
                    return list(reply["alarms"])
        return self._read(alarms.needing_attention, instrument)

    def acknowledge(self, instrument: str, alarm: str | None = None, stream: str | None = None) -> int:
        """Acknowledge the alarms of that name, or else all; with ``stream``, only that one's. Returns how many.

        Raises:
            InputError: No alarm of that name waits.
        """
        require_optional_text(alarm=alarm, stream=stream)
        return int(self.change(requests.Acknowledge(alarm, stream, instrument=instrument))["acknowledged"])

    def shelve(
        self, instrument: str, alarm: str, duration_s: float, stream: str | None = None, note: str = ""
    ) -> str:
        """Keep a listed alarm from calling anyone for up to 7 days. Returns when that ends, in UTC.

        Raises:
            InputError: No such alarm is listed, or several streams have it and ``stream`` is left out.
        """
        require_text(alarm=alarm, note=note)
        require_optional_text(stream=stream)
        seconds = arguments.as_seconds("duration_s", duration_s)
        request = requests.Shelve(alarm, seconds, stream, note, instrument=instrument)
        return str(self.change(request)["shelved_until"])

    def unshelve(self, instrument: str, alarm: str, stream: str | None = None) -> None:
        """End an alarm's shelving early. If it is active, it is raised anew."""
        require_text(alarm=alarm)
        require_optional_text(stream=stream)
        self.change(requests.Unshelve(alarm, stream, instrument=instrument))

    def bundle(self, model_id: str) -> Bundle:
        """Load a stored model by its id, or by a start of the id that no other has."""
        require_text(model_id=model_id)
        with open_store(self.config) as db:
            return models.load(db, model_id)

    def promote(self, instrument: str, model: str | Bundle) -> str:
        """Activate a stored model, given by its id, or a new bundle. Returns the id.

        Raises:
            InputError: No such model is stored, or the instrument does not scan its channels.
        """
        model = self._stored_id(instrument, model)
        return str(self.change(Promote(model, instrument=instrument))["model"])

    def start_shadow(self, instrument: str, model: str | Bundle) -> str:
        """Run a stored model, or a new bundle, beside the active one until a promotion. Returns the id.

        Raises:
            InputError: No such model is stored, it is active, or the instrument does not scan its channels.
        """
        request = requests.StartShadow(self._stored_id(instrument, model), instrument=instrument)
        return str(self.change(request)["model"])

    def stop_shadow(self, instrument: str, quantity: str | None = None) -> str:
        """Stop the candidate for the classifier, or for a quantity. Returns its id."""
        require_optional_text(quantity=quantity)
        return str(self.change(requests.StopShadow(quantity, instrument=instrument))["model"])

    def shadows(self, instrument: str) -> list[dict[str, Any]]:
        """Report on the latest candidate for the classifier, and for each quantity.

        Returns:
            Its ``model``, ``quantity``, and whether it is ``running``; the numbers of scans ``compared``,
            ``disagreed`` on and ``skipped``; and the last 50 ``disagreements``. Each is a period of a ``stream``,
            ``from`` and ``to``, with its ``scans`` and the last answers of the ``active`` model and the ``candidate``.
        """
        return self._read(shadows.reports, instrument)

    def rollback(self, instrument: str, quantity: str | None = None) -> str | None:
        """Undo the last promotion of the classifier, or of a quantity's model. Returns the active id, if any."""
        require_optional_text(quantity=quantity)
        model_id: str | None = self.change(Rollback(quantity, instrument=instrument))["model"]
        return model_id

    def reset(self, instrument: str, drift: bool = False) -> str | None:
        """Clear a latched fault, such as a filament trip, and return what it was, if there was one.

        With ``drift``, take the present response to the reference stream as the usual one instead.
        """
        cleared: str | None = self.change(Reset(as_flag("drift", drift), instrument=instrument))["cleared"]
        return cleared

    def calibrate_offgas(
        self,
        instrument: str,
        zero: tuple[datetime | str, datetime | str],
        span: tuple[datetime | str, datetime | str],
        span_gas: Mapping[str, float],
        zero_gas: str = "He",
        zero_stream: str | None = None,
        span_stream: str | None = None,
        accept_change: bool = False,
    ) -> Reply:
        """Calibrate the off-gas figures on recorded scans. It applies from the next scan, and is audited.

        Args:
            instrument: The one to calibrate.
            zero: The start and the end of a period in which the zero gas was steady.
            span: The same for the span gas.
            span_gas: Its mole fractions, such as ``{"CO2": 0.05, "O2": 0.15, "Ar": 0.01}``. The rest is nitrogen.
            zero_gas: ``"He"``, ``"Ar"`` or ``"N2"``.
            zero_stream: The stream that carried the zero gas, if others were scanned in its period too.
            span_stream: The same for the span gas.
            accept_change: Whether a sensitivity may be over 10 % off the last calibration or the reference.

        Returns:
            The ``calibration``, with its ``background`` by mass and ``sensitivities`` against nitrogen; and the
            numbers of ``zero_scans`` and ``span_scans``.

        Raises:
            InputError: A period has under five scans, or a gas was unsteady or does not read as it is said to.
        """
        require_text(zero_gas=zero_gas)
        require_optional_text(zero_stream=zero_stream, span_stream=span_stream)
        arguments.require("span_gas", span_gas, Mapping, 'mole fractions by name, such as {"CO2": 0.05}')
        for gas, fraction in span_gas.items():
            arguments.require(f"span_gas[{gas!r}]", fraction, Real, "a number")
        command = requests.Calibrate(
            _gas_period("zero", zero, zero_stream),
            _gas_period("span", span, span_stream),
            {str(gas): float(fraction) for gas, fraction in span_gas.items()},
            zero_gas,
            as_flag("accept_change", accept_change),
            instrument=instrument,
        )
        return self.change(command)

    def offgas_calibrations(self, instrument: str) -> list[dict[str, Any]]:
        """Return the off-gas calibrations, each with when it was ``measured`` and by ``who``. The last is active."""
        return self._read(offgas_commands.calibration_list, instrument)

    def submit(self, bundle: Bundle, request: Submit) -> Reply:
        """Store a bundle, for the retraining job."""
        return self._with_staged(bundle.id, bundle.data, request)

    def submit_trajectory(
        self, instrument: str, data: bytes, fingerprint: str, process: str | None = None
    ) -> None:
        """Store and activate a packed reference trajectory, for the retraining job."""
        self._with_staged(
            fingerprint, data, requests.SubmitTrajectory(fingerprint, process, instrument=instrument)
        )

    def change(self, change: AnyCommand) -> Reply:
        """Have any command applied, in the name of the present user."""
        instrument = self.config.instrument(change.instrument).name
        self._require_store()
        command = msgspec.structs.replace(change, instrument=instrument, who=user())
        return routing.execute(self.config, self.folder, command, _LOCK_TIMEOUT_S)

    def endpoints(self) -> Endpoints:
        """Return the addresses that the daemon announced, or else those of the config."""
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

    def _stored_id(self, instrument: str, model: str | Bundle) -> str:
        """Store a model that is given as a bundle, without activating it."""
        arguments.require("model", model, str | Bundle, "a stored model's id, or a Bundle from Bundle.load")
        if isinstance(model, Bundle):
            self.config.instrument(instrument).check_fit(model)
            reason = "imported from a file"
            self.submit(model, Submit(model.id, reason, promote=False, replaces=None, instrument=instrument))
            model = model.id
        return model

    def _with_staged(self, name: str, data: bytes, command: AnyCommand) -> Reply:
        self._require_store()
        staged = self.folder.staged(name)
        try:
            try:
                staged.write_bytes(data)
            except OSError as error:
                raise InputError(
                    f"{staged} cannot be written: {error.strerror}. Nothing has changed."
                ) from error
            return self.change(command)
        finally:
            staged.unlink(missing_ok=True)

    def _read(
        self, query: Callable[[Database, str], list[dict[str, Any]]], instrument: str
    ) -> list[dict[str, Any]]:
        name = self.config.instrument(instrument).name
        with open_store(self.config) as db:
            return query(db, name)

    def _require_store(self) -> None:
        with open_store(self.config):
            pass


def _gas_period(name: str, period: object, stream: str | None) -> requests.GasPeriod:
    if not (isinstance(period, tuple | list) and len(period) == 2):
        raise InputError(f"{name} is {period!r}, but must be a pair of times: the start and the end.")
    start, end = period
    return requests.GasPeriod(as_time(name, start), as_time(name, end, is_end=True), stream)
