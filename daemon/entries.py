"""What other threads hand to the recorder."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from sqlite_utils import Database

from .messages import LabelMessage, SpectrumMessage, StatusMessage
from .store.scans import PackedScan

# The Python objects around a scan's data.
_OVERHEAD_BYTES = 2048


@dataclass(frozen=True)
class Result:
    """A scan and what was said of it."""

    scan: PackedScan
    message: LabelMessage


@dataclass(frozen=True)
class Entry:
    """Things to commit together: any of a result, changes to the driver's memory, and an event's kind and detail."""

    instrument: str
    time_ms: int
    result: Result | None = None
    memory: Mapping[str, str | None] = field(default_factory=dict)
    event: tuple[str, str | None] | None = None

    @property
    def size_bytes(self) -> int:
        return _OVERHEAD_BYTES + (self.result.scan.size_bytes if self.result else 0)


@dataclass(frozen=True)
class Job:
    """Work that needs the writing connection."""

    work: Callable[[Database], Any]
    outcome: Future[Any] = field(default_factory=Future)


Item = Entry | Job | StatusMessage | SpectrumMessage
