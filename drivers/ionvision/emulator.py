"""An IonVision's HTTP side, byte for byte, with faults that can be injected. Written from the vendor's API file."""

from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Literal

import msgspec
import numpy as np

from ...spectra.scan import Scan
from ..files.ims.ionvision import Measurement, Result

Fault = Literal["not valid", "lost point"]


def _http_response(status: HTTPStatus, body: bytes = b"{}") -> bytes:
    header = f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Length: {len(body)}\r\n\r\n"
    return header.encode() + body


class IonVisionEmulator:
    """An emulated IonVision, to be served by ``on_tcp``.

    Args:
        source: Returns dispersion plots, laid out as the file reader's are.
        scan_s: The duration of a scan, in seconds.

    Attributes:
        storage_full: While it is set, no scan starts.
    """

    def __init__(self, source: Callable[[], Scan], *, scan_s: float = 0.25) -> None:
        self.storage_full = False
        self._source = source
        self._scan_s = scan_s
        self._faults: deque[Fault] = deque()
        self._input = b""
        self._latest = b""
        self._result_count = 0
        self._due_s: float | None = None

    def inject(self, fault: Fault) -> None:
        """Spoil the next result."""
        self._faults.append(fault)

    def exchange(self, received: bytes, now_s: float) -> bytes:
        """Finish the scan that is due by ``now_s``, and return the responses to the requests received."""
        if self._due_s is not None and now_s >= self._due_s:
            self._due_s = None
            self._latest = self._result()
        *requests, self._input = (self._input + received).split(b"\r\n\r\n")
        return b"".join(self._respond(request, now_s) for request in requests)

    def _respond(self, request: bytes, now_s: float) -> bytes:
        is_scanning = self._due_s is not None
        match request.split()[:2]:
            case [b"GET", b"/api/currentScan"] if is_scanning:
                return _http_response(HTTPStatus.OK)
            case [b"GET", b"/api/results/latest"] if self._latest:
                return _http_response(HTTPStatus.OK, self._latest)
            case [b"POST", b"/api/currentScan"]:
                if self.storage_full:
                    return _http_response(HTTPStatus.INSUFFICIENT_STORAGE)
                if is_scanning:
                    return _http_response(HTTPStatus.CONFLICT)
                self._due_s = now_s + self._scan_s
                return _http_response(HTTPStatus.CREATED)
        return _http_response(HTTPStatus.NOT_FOUND)

    def _result(self) -> bytes:
        fault = self._faults.popleft() if self._faults else None
        scan = self._source()
        negative, positive = np.split(scan.values, 2)
        ucv, usv = np.meshgrid(scan.axes[1].values, scan.axes[0].values[len(negative) :])
        first_point = 1 if fault == "lost point" else 0
        arrays = (array.ravel()[first_point:].tolist() for array in (usv, ucv, positive, negative[::-1]))
        measurement = Measurement(fault != "not valid", *arrays)
        self._result_count += 1
        result = Result(f"result-{self._result_count}", datetime.now(UTC), measurement)
        return msgspec.json.encode(result)
