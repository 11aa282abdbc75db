"""A front end that prints a spectrum at a steady rate."""

from collections import deque
from collections.abc import Callable
from typing import Literal

from ...spectra.scan import Floats

Fault = Literal["short line", "garble"]


class LinesEmulator:
    """An emulated front end, to be served by ``on_tcp`` or ``on_pty``.

    Args:
        source: Returns the values of a line.
        scan_s: The interval between lines, in seconds.
    """

    def __init__(self, source: Callable[[], Floats], *, scan_s: float = 0.25) -> None:
        self._source = source
        self._scan_s = scan_s
        self._faults: deque[Fault] = deque()
        self._due_s: float | None = None

    def inject(self, fault: Fault) -> None:
        """Spoil the next line."""
        self._faults.append(fault)

    def exchange(self, received: bytes, now_s: float) -> bytes:
        """Return a line if one is due by ``now_s``. Input is ignored."""
        if self._due_s is None:
            self._due_s = now_s + self._scan_s
        if now_s < self._due_s:
            return b""
        self._due_s = now_s + self._scan_s
        line = ",".join(f"{value:.6g}" for value in self._source()).encode()
        fault = self._faults.popleft() if self._faults else None
        if fault == "short line":
            line = line[: len(line) // 2]
        if fault == "garble":
            line = b"\xfe" + line
        return line + b"\r\n"
