"""What other threads hand to the recorder."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

from sqlite_utils import Database

from ..protocol.messages import AlarmMessage, LabelMessage, SpectrumMessage, StatusMessage
from ..store.scans import PackedScan

# The Python objects around a scan's data.
_OVERHEAD_BYTES = 2048


class Result(NamedTuple):
    """The result for a scan, and what it takes to recompute it.

    ``reading`` is its value for every channel of each model, if the scan is only kept in an average.
    ``follows`` is how many scans the chain had seen before it.
    ``has_scan`` tells whether the last scan of its record is its own, stored whole.
    """

    message: LabelMessage
    reading: bytes | None
    follows: int
    has_scan: bool


class Record(NamedTuple):
    """Things to commit together: any of raw data, a result, a driver's memory, an event, and alarms."""

    instrument: str
    time_ms: int
    scans: Sequence[PackedScan] = ()
    result: Result | None = None
    memory: Mapping[str, str | None] = MappingProxyType({})
    event: tuple[str, str | None] | None = None
    alarms: Sequence[AlarmMessage] = ()
    waits_for_store: bool = False
    """Whether its source delivers it again after a restart. Then it is neither dropped nor published unstored."""

    @property
    def size_bytes(self) -> int:
        reading = self.result.reading if self.result else None
        return _OVERHEAD_BYTES + sum([scan.size_bytes for scan in self.scans]) + len(reading or b"")


@dataclass(frozen=True)
class Job:
    """Work that needs the writing connection."""

    work: Callable[[Database], Any]
    outcome: Future[Any]


Item = Record | Job | StatusMessage | SpectrumMessage
