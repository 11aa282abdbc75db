"""What waits in memory while the store fails."""

from collections import Counter

from ..protocol.messages import AlarmMessage
from .records import Record

# Some 60,000 quadrupole scans, or most of a day at one a second.
MAX_BYTES = 128 * 2**20


class Backlog:
    """The writer's thread changes it. Any thread may read ``size_bytes``, ``alarms`` and ``lost``."""

    def __init__(self) -> None:
        self.records: list[Record] = []
        self.size_bytes = 0
        self.alarms: tuple[AlarmMessage, ...] = ()
        self.lost: Counter[str] = Counter()
        """How many results found no room, by instrument."""

    def add(self, record: Record) -> None:
        """When it is full, scans and results are lost. Alarms and latched faults are few, and still wait."""
        self.alarms += tuple(record.alarms)
        if self.size_bytes >= MAX_BYTES and not record.waits_for_store:
            self.lost[record.instrument] += record.result is not None
            is_routine = record.result is not None or not record.memory
            if is_routine and not record.alarms:
                return
            record = record._replace(scans=(), result=None)
        self.records.append(record)
        self.size_bytes += record.size_bytes

    def clear(self) -> None:
        self.records = []
        self.size_bytes = 0
        self.alarms = ()
