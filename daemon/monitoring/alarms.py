"""Where every alarm is raised and cleared: once each, when its condition has lasted long enough."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping

from ..config.monitoring import MQTT_ALARM
from ..protocol.messages import AlarmMessage, StatusMessage

AlarmKey = tuple[str, str | None]
"""An alarm's name and its stream."""

# Heartbeats come each second, so a brief reconnection raises no alarm. The number is a judgement.
_DEBOUNCE_HEARTBEATS = 5


class AlarmTracker:
    """Compares conditions with the active alarms, starting from those that were active before a restart.

    Each method returns the events, ``raised`` or ``cleared``, that the caller must have recorded.
    """

    def __init__(self, instrument: str, active: Iterable[AlarmKey]) -> None:
        self._instrument = instrument
        self._active = set(active)
        self._pending: Counter[AlarmKey] = Counter()
        """How many updates in a row have disagreed with an alarm's state."""

    def update(
        self, name: str, stream: str | None, detail: str | None, time: str, debounce: int = 1
    ) -> list[AlarmMessage]:
        """Raise or clear an alarm after ``debounce`` updates in a row that call for it.

        ``detail`` says what is wrong, or is ``None`` if nothing is.
        """
        key = (name, stream)
        is_wrong = detail is not None
        is_active = key in self._active
        if is_wrong == is_active:
            self._pending.pop(key, None)
            return []
        self._pending[key] += 1
        if self._pending[key] < debounce:
            return []
        del self._pending[key]
        if is_wrong:
            self._active.add(key)
        else:
            self._active.remove(key)
        message = AlarmMessage(
            time=time,
            instrument=self._instrument,
            stream=stream,
            alarm=name,
            event="raised" if is_wrong else "cleared",
            detail=detail,
        )
        return [message]

    def clear_obsolete(
        self, names: Collection[str], streams: Collection[str | None], time: str
    ) -> list[AlarmMessage]:
        """Clear the alarms whose rule or stream has left the config, since nothing else ever would."""
        events = []
        for name, stream in list(self._active):
            if name not in names or stream not in (None, *streams):
                events += self.update(name, stream, None, time)
        return events

    def update_health(self, health: StatusMessage, silent_s: float | None) -> list[AlarmMessage]:
        """Judge one heartbeat. ``silent_s`` is the time since the last scan, if that is too long."""
        problem = health.detail if health.state in ("running", "retrying", "hung") else None
        if problem is None and silent_s is not None and health.state != "finished":
            problem = f"no scan has come for {silent_s:.0f} s"
        return [
            *self.update("instrument", None, problem, health.time, _DEBOUNCE_HEARTBEATS),
            *self.update("store", None, health.store_error, health.time),
            *self.update("disk", None, health.store_warning, health.time),
        ]

    def update_background_work(self, problems: Mapping[str, str | None], time: str) -> list[AlarmMessage]:
        """Judge the work that has reported. An alarm from before a restart stays active until its work has."""
        events = []
        for name, problem in problems.items():
            # A broker may only be restarting.
            debounce = _DEBOUNCE_HEARTBEATS if name == MQTT_ALARM else 1
            events += self.update(name, None, problem, time, debounce)
        return events
