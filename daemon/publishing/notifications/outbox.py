"""What one receiver is yet to be told, and when. It does no I/O, and times are monotonic seconds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import get_args

from ...config.notify import Notify
from ...protocol.messages import AlarmMessage, Severity

_Key = tuple[str, str, str | None]
"""An alarm's instrument, name and stream."""


def rank(severity: Severity) -> int:
    return get_args(Severity).index(severity)


@dataclass
class Summary:
    """One alarm's untold events, in a fixed size however many they are.

    Attributes:
        event: The latest raising, or the clearing if the raising was told already.
        since: The time of the first event.
        raisings: How often it was raised.
        cleared: When it cleared, or ``None`` while it is active.
    """

    event: AlarmMessage
    since: str
    raisings: int = 0
    cleared: str | None = None
    is_acknowledged: bool = False
    is_reminder: bool = False


class Outbox:
    """An alarm is due at once. Its further changes wait for ``digest_s``, or go with the next message."""

    def __init__(self, settings: Notify) -> None:
        self.settings = settings
        self._untold: dict[_Key, Summary] = {}
        self._quiet_until: dict[_Key, float] = {}
        self._told_at: dict[_Key, float] = {}

    @property
    def is_empty(self) -> bool:
        return not self._untold

    def add(self, event: AlarmMessage) -> None:
        key = _key(event)
        if event.event == "acknowledged":
            # Whoever has dealt with an alarm must hear at once that it is back.
            self._quiet_until.pop(key, None)
            if event.shelved_until:
                self._untold.pop(key, None)
            elif key in self._untold:
                self._untold[key].is_acknowledged = True
        elif self._is_wanted(event):
            summary = self._untold.setdefault(key, Summary(event, event.time))
            summary.cleared = event.time if event.event == "cleared" else None
            if event.event == "raised":
                summary.event = event
                summary.raisings += 1
                summary.is_acknowledged = False
        elif event.event == "cleared" and key in self._untold:
            self._untold[key].cleared = event.time

    def due(self, unacknowledged: Iterable[Summary], now: float) -> list[Summary]:
        """Return what to send now, as one message. ``unacknowledged`` are the reminders that could be sent."""
        reminders = {_key(each.event): each for each in unacknowledged if self._is_wanted(each.event)}
        repeat_s = self.settings.repeat_s
        if repeat_s and any(now >= self._told_at.setdefault(key, now) + repeat_s for key in reminders):
            return list((reminders | self._untold).values())
        if any(now >= self._quiet_until.get(key, now) for key in self._untold):
            return list(self._untold.values())
        return []

    def mark_sent(self, summaries: Iterable[Summary], now: float) -> None:
        for summary in summaries:
            key = _key(summary.event)
            self._told_at[key] = now
            if self._untold.pop(key, None) is None:
                continue
            is_flapping = summary.raisings > 1
            if is_flapping or not (summary.cleared or summary.is_acknowledged):
                self._quiet_until[key] = now + self.settings.digest_s
            else:
                self._quiet_until.pop(key, None)

    def _is_wanted(self, event: AlarmMessage) -> bool:
        return not event.shelved_until and rank(event.severity) >= rank(self.settings.min_severity)


def _key(event: AlarmMessage) -> _Key:
    return event.instrument, event.alarm, event.stream
