"""Running a driver without the daemon."""

import time
from contextlib import contextmanager

from lab import until

from ionnose.drivers.base import Clock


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
