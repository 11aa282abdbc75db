"""The work for one receiver, in a thread of its own, so that it holds up nothing else."""

import logging
import threading
import time
from abc import ABC, abstractmethod

from ...config.loader import Config
from ...config.notify import Notify
from . import wording
from .feed import Feed
from .outbox import Outbox, Summary
from .receivers import Notification, Receiver

log = logging.getLogger(__name__)

# All are judgements. The wait after a failure doubles from the first to the longest, and a receiver that is
# only restarting has some six seconds before it counts as failing.
_POLL_S = 0.25
_FIRST_RETRY_S = 2.0
_MAX_RETRY_S = 30.0
_FAILURES_FOR_ALARM = 3
# Finding the unacknowledged alarms reads their whole log, and without a new event only a reload changes them.
_REMINDERS_KEPT_S = 10.0


class Delivery(ABC):
    """Any thread may read the attributes.

    Attributes:
        problem: What is wrong, once it keeps failing.
        is_judged: Whether it is known yet if there is a problem.
    """

    def __init__(self, receiver: Receiver, settings: Notify) -> None:
        self.receiver = receiver
        self.settings = settings
        self.stop = threading.Event()
        self.problem: str | None = None
        self.is_judged = False
        self._failures = 0
        self._retry_s = _FIRST_RETRY_S

    def run(self) -> None:
        """Deliver until ``stop`` is set."""
        while not self.stop.is_set():
            try:
                failure = self.step()
            except Exception as error:  # noqa: BLE001 - notifying must not end the measurements
                failure = f"preparing the message ended with {error!r}"
            if failure is None:
                self.stop.wait(_POLL_S)
            elif not self.stop.is_set():
                self._note_failure(failure)
                self.stop.wait(self._retry_s)
                self._retry_s = min(2 * self._retry_s, _MAX_RETRY_S)

    @abstractmethod
    def step(self) -> str | None:
        """Send what is due, if anything. Return why that failed, or ``None``."""

    def _send(self, notification: Notification) -> str | None:
        failure = self.receiver.send(notification, self.stop)
        if failure is None:
            if self._failures:
                log.info("%s is reached again.", self.receiver.address)
            self._note_success()
        return failure

    def _note_success(self) -> None:
        self._failures = 0
        self._retry_s = _FIRST_RETRY_S
        self.problem = None
        self.is_judged = True

    def _note_failure(self, failure: str) -> None:
        problem = f"nothing reaches {self.receiver.address}: {failure}"
        self._failures += 1
        if self._failures == 1:
            log.warning("%s. It is tried again.", problem)
        if self._failures >= _FAILURES_FOR_ALARM:
            self.problem = problem
            self.is_judged = True


class AlarmDelivery(Delivery):
    """Tells a receiver of every alarm at least once."""

    def __init__(self, receiver: Receiver, settings: Notify, feed: Feed, config: Config) -> None:
        super().__init__(receiver, settings)
        self.feed = feed
        self.instruments = tuple(config.instruments)
        self._outbox = Outbox(settings)
        self._has_sent_in_vain = False
        self._reminders: list[Summary] = []
        self._reminders_expire_at = 0.0

    def step(self) -> str | None:
        self._outbox.settings = self.settings
        for event in self.feed.new_events():
            self._outbox.add(event)
            self._reminders_expire_at = 0.0
        if self.settings.repeat_s and time.monotonic() >= self._reminders_expire_at:
            self._reminders = self.feed.unacknowledged(self.instruments)
            self._reminders_expire_at = time.monotonic() + _REMINDERS_KEPT_S
        if due := self._outbox.due(self._reminders, time.monotonic()):
            failure = self._send(wording.about_alarms(due))
            self._has_sent_in_vain = failure is not None
            if failure:
                return failure
            self._outbox.mark_sent(due, time.monotonic())
        if self._outbox.is_empty:
            self.feed.commit()
        if not (self.feed.problem or self._has_sent_in_vain):
            self._note_success()
        return self.feed.problem


class Heartbeat(Delivery):
    """Calls a URL each ``heartbeat_s``, but only just after ``progress`` was set."""

    def __init__(self, receiver: Receiver, settings: Notify) -> None:
        super().__init__(receiver, settings)
        self.progress = threading.Event()
        self._sent_at: float | None = None

    def step(self) -> str | None:
        has_progressed = self.progress.is_set()
        self.progress.clear()
        now = time.monotonic()
        is_due = self._sent_at is None or now >= self._sent_at + self.settings.heartbeat_s
        if not (has_progressed and is_due):
            return None
        failure = self._send(wording.heartbeat())
        if failure is None:
            self._sent_at = now
        return failure
