"""Conditions that last become alarms, each raised once and cleared once."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Literal

from ..config.monitoring import MQTT_ALARM, AlarmRule
from ..protocol.messages import AlarmMessage, LabelMessage, StatusMessage

Key = tuple[str, str | None]
"""An alarm's name and its stream."""

_TROUBLED_HEARTBEATS = 5


class Alarms:
    """Compares conditions with the alarms that stand, starting from those that stood before a restart."""

    def __init__(self, instrument: str, standing: Iterable[Key]) -> None:
        self._instrument = instrument
        self._standing = set(standing)
        self._contrary: Counter[Key] = Counter()

    def update(
        self, name: str, stream: str | None, detail: str | None, time: str, lasting: int = 1
    ) -> list[AlarmMessage]:
        """``detail`` says what is wrong, or is ``None`` if nothing is. It must be so ``lasting`` times in a row."""
        key = (name, stream)
        if (detail is not None) == (key in self._standing):
            self._contrary.pop(key, None)
            return []
        self._contrary[key] += 1
        if self._contrary[key] < lasting:
            return []
        del self._contrary[key]
        self._standing ^= {key}
        event: Literal["raised", "cleared"] = "cleared" if detail is None else "raised"
        return [
            AlarmMessage(
                time=time, instrument=self._instrument, stream=stream, alarm=name, event=event, detail=detail
            )
        ]

    def clear_obsolete(
        self, names: Collection[str], streams: Collection[str | None], time: str
    ) -> list[AlarmMessage]:
        """Clear the alarms whose rule or stream has left the config, since nothing else ever would."""
        gone = [key for key in self._standing if key[0] not in names or key[1] not in (None, *streams)]
        return [alarm for key in gone for alarm in self.update(*key, None, time)]

    def of_health(self, health: StatusMessage, silent_s: float | None) -> list[AlarmMessage]:
        trouble = health.detail if health.state in ("running", "retrying", "hung") else None
        if trouble is None and silent_s is not None and health.state != "finished":
            trouble = f"no scan has come for {silent_s:.0f} s"
        return [
            *self.update("instrument", None, trouble, health.time, _TROUBLED_HEARTBEATS),
            *self.update("store", None, health.store_error, health.time),
            *self.update("disk", None, health.store_warning, health.time),
        ]

    def of_background_work(self, problems: Mapping[str, str | None], time: str) -> list[AlarmMessage]:
        """An alarm from before a restart stands until its work has been tried again. A broker may restart."""
        return [
            alarm
            for name, problem in problems.items()
            for alarm in self.update(
                name, None, problem, time, _TROUBLED_HEARTBEATS if name == MQTT_ALARM else 1
            )
        ]


def rule_conditions(
    rules: Mapping[str, AlarmRule], message: LabelMessage, channel: Callable[[str], float | None]
) -> Iterator[tuple[str, str | None, bool]]:
    """Return for each rule its name, what is wrong, and whether that is already debounced.

    A rule that cannot be judged guards nothing, and that is an alarm of its own.
    """
    if message.status == "invalid":
        return
    figures, blind = {**(message.diagnostics or {}), **(message.offgas or {}), **(message.values or {})}, []
    for name, rule in rules.items():
        if rule.value is None:
            if rule.state not in (*message.probabilities, "unknown"):
                blind.append(f"{name} waits for {rule.state!r}, which the model in force never says")
            elif message.state:
                yield name, f"the state is {rule.state}" if message.state == rule.state else None, True
        elif (value := figures[rule.value] if rule.value in figures else channel(rule.value)) is not None:
            is_out = (rule.above is not None and value > rule.above) or (
                rule.below is not None and value < rule.below
            )
            yield name, f"{rule.value} is {value:.4g}" if is_out else None, False
        elif rule.value == "rq" and message.offgas:
            yield name, None, False
        else:
            blind.append(f"{name} watches {rule.value!r}, which is no figure or channel of these results")
    yield "rule", "; ".join(blind) or None, False
