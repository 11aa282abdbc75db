"""The ``ionvision`` driver."""

import http.client
from contextlib import closing
from typing import Annotated

import msgspec
from msgspec import Meta

from ...spectra.scan import Scan
from ...spectra.stored import Settings
from ..base import Context, Driver, InstrumentError
from ..files.ims.ionvision import MAX_RESULT_BYTES, Result, to_scan

_TAKEN = "last result"
_REPLY_S = 10.0
# A result is processed for a while after its scan has ended.
_PROCESSING_S = 60.0


class IonVisionSettings(Settings, frozen=True):
    """Without ``start_scans`` it only takes the scans that an operator starts."""

    host: str
    port: Annotated[int, Meta(ge=1, le=65535)] = 80
    start_scans: bool = True
    poll_s: Annotated[float, Meta(gt=0, le=5)] = 1.0


class _Named(msgspec.Struct, rename="pascal"):
    id: str


class IonVision(Driver[IonVisionSettings]):
    """Scans with the parameters that are chosen on the instrument."""

    settings_type = IonVisionSettings

    def __init__(self, settings: IonVisionSettings, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._result_due_s: float | None = None

    def probe(self) -> str:
        return f"{self.settings.host} is {'scanning' if self._is_scanning() else 'idle'}"

    def open(self) -> None:
        self._result_due_s = None
        latest, _ = self._latest()
        # What was measured before the daemon first met the instrument is not a live scan.
        if self.context.memory.get(_TAKEN) is None:
            self.context.memory.set(_TAKEN, latest)

    def read(self) -> Scan | None:
        clock = self.context.clock
        if self.context.stop.wait(self.settings.poll_s):
            return None
        if self._is_scanning():
            self._result_due_s = self._result_due_s and clock.monotonic() + _PROCESSING_S
            return None
        latest, body = self._latest()
        if body and latest != self.context.memory.get(_TAKEN):
            self.context.memory.set(_TAKEN, latest)
            self._result_due_s = None
            try:
                # The instrument's own clock may be anywhere.
                return to_scan(
                    msgspec.structs.replace(msgspec.json.decode(body, type=Result), finish_time=clock.now())
                )
            except ValueError as error:
                return Scan.damaged("dms", f"result {latest} cannot be read: {error}", clock.now())
        if self._result_due_s and clock.monotonic() > self._result_due_s:
            self._result_due_s = None
            return Scan.damaged("dms", "a scan ended without a result", clock.now())
        if self.settings.start_scans and not self._result_due_s:
            self._request("POST", "currentScan", (201, 409))
            self._result_due_s = clock.monotonic() + _PROCESSING_S
        return None

    def close(self) -> None:
        """A scan that runs is left to end. Its result is taken on the next connection."""

    def _is_scanning(self) -> bool:
        return self._request("GET", "currentScan", (200, 404))[0] == 200

    def _latest(self) -> tuple[str, bytes]:
        status, body = self._request("GET", "results/latest", (200, 404))
        try:
            return (msgspec.json.decode(body, type=_Named).id, body) if status == 200 else ("", b"")
        except (ValueError, RecursionError) as error:
            raise InstrumentError(
                f"{self.settings.host} sent a result that cannot be read: {error}"
            ) from error

    def _request(self, method: str, path: str, expected: tuple[int, ...]) -> tuple[int, bytes]:
        host, port = self.settings.host, self.settings.port
        try:
            with closing(http.client.HTTPConnection(host, port, timeout=_REPLY_S)) as connection:
                connection.request(method, f"/api/{path}")
                with connection.getresponse() as response:
                    status, body = response.status, response.read(MAX_RESULT_BYTES)
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            raise InstrumentError(f"{host}:{port} cannot be reached ({error}). Check the address") from error
        if status not in expected:
            cause = "its storage is full. Delete old results" if status == 507 else f"status {status}"
            raise InstrumentError(f"{host}:{port} refuses {method} /api/{path}: {cause}")
        return status, body
