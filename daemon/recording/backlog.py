"""What waits in memory while the store fails."""

from collections import Counter

from ..protocol.messages import AlarmMessage
from .records import Record

# Some 60,000 quadrupole scans, or most of a day at one a second.
MAX_BYTES = 128 * 2**20


class Backlog:
    """The writer's thread changes it. Any thread may read ``size_bytes``, ``alarms`` and ``lost``."""

    def __init__(self) -> None:
        self.entries: list[Record] = []
        self.size_bytes = 0
        self.alarms: tuple[AlarmMessage, ...] = ()
        self.lost: Counter[str] = Counter()
        """How many results found no room, by instrument."""

    def add(self, entry: Record) -> None:
        """When it is full, scans and results are lost. Alarms and latched faults are few, and still wait."""
        self.alarms += tuple(entry.alarms)
        if self.size_bytes >= MAX_BYTES and not entry.waits_for_store:
            self.lost[entry.instrument] += entry.result is not None
            is_routine = entry.result is not None or not entry.memory
            if is_routine and not entry.alarms:
                return
            entry = entry._replace(scans=(), result=None)
        self.entries.append(entry)
        self.size_bytes += entry.size_bytes

    def clear(self) -> None:
        self.entries = []
        self.size_bytes = 0
        self.alarms = ()
