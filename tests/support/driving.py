"""Running a driver without the daemon."""

import time
from contextlib import contextmanager
from threading import Event

from lab import until

from ionnose.drivers.base import Clock, Context, Memory
from ionnose.drivers.folder import Folder, FolderSettings


class HastyClock(Clock):
    """Deadlines pass four times as fast."""

    def monotonic(self):
        return 4 * time.monotonic()


@contextmanager
def opened(driver):
    try:
        driver.open()
        yield driver
    finally:
        driver.close()


def next_scan(driver):
    return until(driver.read)


class Watch(Clock, Event):
    """A folder driver on a clock that its own waits advance. ``stored`` is what the daemon would have committed."""

    def __init__(self, path):
        super().__init__()
        self.path, self.seconds, self.stored = path, 0.0, {}
        self.restart()

    def restart(self):
        memory = Memory({key: value for key, value in self.stored.items() if value})
        self.driver = Folder(FolderSettings(self.path), Context(self, memory, self))
        self.driver.open()

    def monotonic(self):
        return self.seconds

    def wait(self, timeout=None):
        self.seconds += timeout

    def scans(self, for_s=5, most=99):
        end, scans = self.seconds + for_s, []
        while self.seconds < end and len(scans) < most:
            scans += filter(None, [self.driver.read()])
            self.stored |= self.driver.context.memory.take_changes()
        return scans

    def files(self, for_s=5):
        return [scan.conditions["file"] for scan in self.scans(for_s)]
