"""Where every alarm is raised and cleared: once each, when its condition has lasted long enough."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from ..config.monitoring import ALL_BUILT_IN_ALARMS, MQTT_ALARM, NO_RESULTS_ALARM, Monitoring, built_in_name
from ..protocol.messages import AlarmMessage, StatusMessage

AlarmKey = tuple[str, str | None]
"""An alarm's name and its stream."""

# Heartbeats come each second, so a brief reconnection raises no alarm. The number is a judgement.
_DEBOUNCE_HEARTBEATS = 5


@dataclass
class _Disagreement:
    """The updates that disagree with an alarm's state, less those since then that agree."""

    since_ms: int
    updates: int = 0


class AlarmTracker:
    """Compares conditions with the active alarms, starting from those that were active before a restart.

    Each method returns the events, ``raised`` or ``cleared``, that the caller must have recorded.
    """

    def __init__(
        self, instrument: str, active: Iterable[AlarmKey], settings: Monitoring | None = None
    ) -> None:
        self._instrument = instrument
        self._active = set(active)
        self._settings = settings or Monitoring()
        self._pending: dict[AlarmKey, _Disagreement] = {}

    def active_on(self, stream: str | None) -> set[str]:
        return {name for name, its_stream in self._active if its_stream == stream}

    def update(
        self,
        name: str,
        stream: str | None,
        detail: str | None,
        time: str,
        debounce: int = 1,
        time_ms: int = 0,
    ) -> list[AlarmMessage]:
        """Raise or clear an alarm after ``debounce`` updates that call for it.

        To clear it they must come in a row. To raise it they need only outnumber the others by so many, so
        that a fault which lets up now and then is still reported.

        ``detail`` says what is wrong, or is ``None`` if nothing is. To raise a rule's alarm, those updates
        must also span its ``delay_s``, by ``time_ms``.
        """
        key = (name, stream)
        is_wrong = detail is not None
        is_active = key in self._active
        if is_wrong == is_active:
            if key in self._pending:
                self._pending[key].updates -= 1
                if is_active or not self._pending[key].updates:
                    del self._pending[key]
            return []
        run = self._pending.setdefault(key, _Disagreement(time_ms))
        run.updates = min(run.updates + 1, debounce)
        # An instrument's clock may be put back.
        run.since_ms = min(run.since_ms, time_ms)
        rule = self._settings.alarms.get(name)
        delay_s = rule.delay_s if rule and is_wrong else 0
        if run.updates < debounce or time_ms - run.since_ms < 1000 * delay_s:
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
            severity=self._settings.severity(name),
        )
        return [message]

    def clear_obsolete(self, time: str) -> list[AlarmMessage]:
        """Clear the alarms whose rule or stream has left the config, since nothing else ever would."""
        names = [*map(self._built_in, ALL_BUILT_IN_ALARMS), *self._settings.alarms]
        streams = self._settings.streams.names if self._settings.streams else ()
        events = []
        for name, stream in list(self._active):
            # A batch can go on running on a stream that is gone.
            is_of_batch = name == self._built_in(NO_RESULTS_ALARM)
            if name not in names or not (is_of_batch or stream in (None, *streams)):
                events += self.update(name, stream, None, time)
        return events

    def update_health(
        self, health: StatusMessage, silence: str | None, has_scanned: bool
    ) -> list[AlarmMessage]:
        """Judge one heartbeat. ``silence`` says for how long nothing has come, if that is too long.

        Until the instrument ``has_scanned``, nothing shows that a fault from before a restart is over.
        """
        problem = health.detail if health.state in ("running", "retrying", "hung") else None
        is_finished = health.state == "finished"
        if problem is None and not is_finished:
            problem = silence
        events = []
        if problem or has_scanned or is_finished or "instrument" not in self.active_on(None):
            events += self.update("instrument", None, problem, health.time, _DEBOUNCE_HEARTBEATS)
        events += self.update("store", None, health.store_error, health.time)
        events += self.update("disk", None, health.store_warning, health.time)
        return events

    def update_batches(
        self, problems: Mapping[str | None, str | None], has_batch: Callable[[str | None], bool], time: str
    ) -> list[AlarmMessage]:
        """Judge whether each stream's batch gets results. The alarm of a batch that has been stopped clears."""
        name = self._built_in(NO_RESULTS_ALARM)
        stopped = [stream for alarm, stream in self._active if alarm == name and not has_batch(stream)]
        events = []
        for stream, problem in {**dict.fromkeys(stopped), **problems}.items():
            events += self.update(name, stream, problem, time)
        return events

    def update_background_work(self, problems: Mapping[str, str | None], time: str) -> list[AlarmMessage]:
        """Judge the work that has reported. An alarm from before a restart stays active until its work has."""
        events = []
        for name, problem in problems.items():
            # A broker may only be restarting.
            debounce = _DEBOUNCE_HEARTBEATS if name == MQTT_ALARM else 1
            events += self.update(self._built_in(name), None, problem, time, debounce)
        return events

    def _built_in(self, alarm: str) -> str:
        return built_in_name(alarm, self._settings.alarms)
