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


class IonVisionEmulator:
    """``source`` gives scans as the reader does. While ``storage_full`` is set, no scan starts."""

    def __init__(self, source: Callable[[], Scan], *, scan_s: float = 0.25) -> None:
        self.storage_full = False
        self._source, self._scan_s = source, scan_s
        self._faults: deque[Fault] = deque()
        self._input = self._latest = b""
        self._results = 0
        self._due_s: float | None = None

    def inject(self, fault: Fault) -> None:
        """Spoil the next result."""
        self._faults.append(fault)

    def exchange(self, received: bytes, now_s: float) -> bytes:
        if self._due_s is not None and now_s >= self._due_s:
            self._due_s, self._latest = None, self._result()
        *requests, self._input = (self._input + received).split(b"\r\n\r\n")
        replies = [self._answer(request.split()[:2], now_s) for request in requests]
        return b"".join(
            f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\nContent-Length: {len(body)}\r\n\r\n".encode()
            + body
            for status, body in replies
        )

    def _answer(self, request: list[bytes], now_s: float) -> tuple[int, bytes]:
        match request:
            case [b"GET", b"/api/currentScan"] if self._due_s is not None:
                return 200, b"{}"
            case [b"GET", b"/api/results/latest"] if self._latest:
                return 200, self._latest
            case [b"POST", b"/api/currentScan"]:
                if self.storage_full or self._due_s is not None:
                    return 507 if self.storage_full else 409, b"{}"
                self._due_s = now_s + self._scan_s
                return 201, b"{}"
        return 404, b"{}"

    def _result(self) -> bytes:
        fault, scan = self._faults.popleft() if self._faults else None, self._source()
        negative, positive = np.split(scan.values, 2)
        ucv, usv = np.meshgrid(scan.axes[1].values, scan.axes[0].values[len(negative) :])
        arrays = (
            array.ravel()[fault == "lost point" :].tolist() for array in (usv, ucv, positive, negative[::-1])
        )
        self._results += 1
        result = Result(
            f"result-{self._results}", datetime.now(UTC), Measurement(fault != "not valid", *arrays)
        )
        return msgspec.json.encode(result)
