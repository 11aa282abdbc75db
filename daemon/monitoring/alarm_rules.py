"""Checking a result against the alarm rules of the config."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from ..config.monitoring import AlarmRule
from ..protocol.messages import LabelMessage


class Condition(NamedTuple):
    """What one scan means for one alarm."""

    alarm: str
    detail: str | None
    """What is wrong, or ``None`` if nothing is."""
    is_debounced: bool = False
    """Whether it counts at once, as one on the steady state does."""


def rule_conditions(
    rules: Mapping[str, AlarmRule], message: LabelMessage, channel_value: Callable[[str], float | None]
) -> Iterator[Condition]:
    """Yield the condition of each rule that can be judged.

    A rule that cannot be judged guards nothing, and that is an alarm of its own, named ``rule``.
    What is ``unknown`` can raise an alarm, but is no evidence on which to clear one.
    """
    if message.status == "invalid":
        return
    figures = {**(message.diagnostics or {}), **(message.offgas or {}), **(message.values or {})}
    unusable = []
    for name, rule in rules.items():
        if rule.value is None:
            if rule.state not in (*message.probabilities, "unknown"):
                unusable.append(f"{name} waits for {rule.state!r}, which the model in force never says")
            elif message.state and (message.state != "unknown" or rule.state == "unknown"):
                detail = f"the state is {rule.state}" if message.state == rule.state else None
                yield Condition(name, detail, is_debounced=True)
            continue
        estimate = (message.quantities or {}).get(rule.value)
        doubt = f"{estimate.status}: {estimate.reason}" if estimate and estimate.status != "ok" else None
        value = figures[rule.value] if rule.value in figures else channel_value(rule.value)
        if value is not None:
            yield from _limit_condition(name, rule, value, doubt)
        elif rule.value == "rq" and message.offgas:
            # The respiratory quotient is left out while too little oxygen is taken up to divide by.
            yield Condition(name, None)
        else:
            cause = doubt or "no figure or channel of these results"
            unusable.append(f"{name} watches {rule.value!r}, which is {cause}")
    yield Condition("rule", "; ".join(unusable) or None)


def _limit_condition(name: str, rule: AlarmRule, value: float, doubt: str | None) -> Iterator[Condition]:
    """Yield nothing for a doubtful value within the limit, which leaves the alarm as it is."""
    if _is_beyond_limit(rule, value):
        detail = f"{rule.value} is {value:.4g}"
        yield Condition(name, f"{detail}, but {doubt}" if doubt else detail)
    elif not doubt:
        yield Condition(name, None)


def _is_beyond_limit(rule: AlarmRule, value: float) -> bool:
    is_above = rule.above is not None and value > rule.above
    is_below = rule.below is not None and value < rule.below
    return is_above or is_below
