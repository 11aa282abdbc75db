"""The ``ionvision`` driver."""

import http.client
from contextlib import closing
from http import HTTPStatus
from typing import Annotated

import msgspec
from msgspec import Meta

from ...spectra.scan import Scan, Technique
from ...spectra.stored import Settings
from ..base import Context, Driver, InstrumentError
from ..files.ims.ionvision import MAX_RESULT_BYTES, Result, to_scan

_LAST_RESULT_KEY = "last result"
# The timeouts are judgements, and have not been tried on hardware.
_REPLY_TIMEOUT_S = 10.0
# A result is processed for a while after its scan has ended.
_PROCESSING_TIMEOUT_S = 60.0


class IonVisionSettings(Settings, frozen=True):
    """Without ``start_scans`` it only takes the scans that an operator starts."""

    host: str
    port: Annotated[int, Meta(ge=1, le=65535)] = 80
    start_scans: bool = True
    poll_s: Annotated[float, Meta(gt=0, le=5)] = 1.0


class _ResultId(msgspec.Struct, rename="pascal"):
    id: str


class IonVision(Driver[IonVisionSettings]):
    """Scans with the parameters that are chosen on the instrument."""

    settings_type = IonVisionSettings

    def __init__(self, settings: IonVisionSettings, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._result_deadline: float | None = None

    def technique(self) -> Technique:
        return "dms"

    def probe(self) -> str:
        return f"{self.settings.host} is {'scanning' if self._is_scanning() else 'idle'}"

    def open(self) -> None:
        self._result_deadline = None
        latest, _ = self._fetch_latest()
        # What was measured before the daemon first met the instrument is not a live scan.
        if self.context.memory.get(_LAST_RESULT_KEY) is None:
            self.context.memory.set(_LAST_RESULT_KEY, latest)

    def read(self) -> Scan | None:
        clock = self.context.clock
        if self.context.stop.wait(self.settings.poll_s):
            return None
        if self._is_scanning():
            if self._result_deadline:
                self._result_deadline = clock.monotonic() + _PROCESSING_TIMEOUT_S
            return None
        latest, body = self._fetch_latest()
        if body and latest != self.context.memory.get(_LAST_RESULT_KEY):
            self.context.memory.set(_LAST_RESULT_KEY, latest)
            self._result_deadline = None
            return self._decode(latest, body)
        if self._result_deadline and clock.monotonic() > self._result_deadline:
            self._result_deadline = None
            return Scan.damaged("dms", "a scan ended without a result", clock.now())
        if self.settings.start_scans and not self._result_deadline:
            self._request("POST", "currentScan", (HTTPStatus.CREATED, HTTPStatus.CONFLICT))
            self._result_deadline = clock.monotonic() + _PROCESSING_TIMEOUT_S
        return None

    def close(self) -> None:
        """A scan that runs is left to end. Its result is taken on the next connection."""

    def _decode(self, result_id: str, body: bytes) -> Scan:
        now = self.context.clock.now()
        try:
            result = msgspec.json.decode(body, type=Result)
            # The instrument's own clock may be wrong.
            return to_scan(msgspec.structs.replace(result, finish_time=now))
        except ValueError as error:
            return Scan.damaged("dms", f"result {result_id} cannot be read: {error}", now)

    def _is_scanning(self) -> bool:
        status, _ = self._request("GET", "currentScan", (HTTPStatus.OK, HTTPStatus.NOT_FOUND))
        return status == HTTPStatus.OK

    def _fetch_latest(self) -> tuple[str, bytes]:
        """Return the id and the JSON of the latest result, both empty if there is none."""
        status, body = self._request("GET", "results/latest", (HTTPStatus.OK, HTTPStatus.NOT_FOUND))
        if status == HTTPStatus.NOT_FOUND:
            return "", b""
        try:
            return msgspec.json.decode(body, type=_ResultId).id, body
        except (ValueError, RecursionError) as error:
            raise InstrumentError(
                f"{self.settings.host} sent a result that cannot be read: {error}"
            ) from error

    def _request(self, method: str, path: str, expected: tuple[int, ...]) -> tuple[int, bytes]:
        host = self.settings.host
        port = self.settings.port
        try:
            with closing(http.client.HTTPConnection(host, port, timeout=_REPLY_TIMEOUT_S)) as connection:
                connection.request(method, f"/api/{path}")
                with connection.getresponse() as response:
                    status = response.status
                    body = response.read(MAX_RESULT_BYTES)
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            raise InstrumentError(f"{host}:{port} cannot be reached ({error}). Check the address") from error
        if status not in expected:
            is_full = status == HTTPStatus.INSUFFICIENT_STORAGE
            cause = "its storage is full. Delete old results" if is_full else f"status {status}"
            raise InstrumentError(f"{host}:{port} refuses {method} /api/{path}: {cause}")
        return status, body
