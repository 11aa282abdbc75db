"""Checking a result against the alarm rules of the config."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple

from ...spectra.ms.gases import MMOL_PER_NORMAL_LITRE
from ..config.monitoring import AlarmRule, Monitoring
from ..protocol.messages import LabelMessage

ChannelValue = Callable[[str], float | None]

# Doubt is usual while one state gives way to the next, so it may last this many times ``steady_scans``.
# A judgement.
_MAX_DOUBT_IN_STEADY_SCANS = 4
# CO2 is clearly made once it is this share of the gas flow, which is five times what air holds.
_MIN_EVOLUTION_FRACTION = 0.002
_MINUTES_PER_HOUR = 60


class Condition(NamedTuple):
    """What one scan means for one alarm."""

    alarm: str
    detail: str | None
    """What is wrong, or ``None`` if nothing is."""
    is_debounced: bool = False
    """Whether it counts at once, as one on the steady state does."""


class _Unjudged(NamedTuple):
    """Why a scan is no evidence for or against a rule."""

    reason: str
    may_pass: bool = False
    """Whether this is a doubt that often ends by itself, as opposed to something that is missing."""


class RuleJudge:
    """Judges the results of one stream.

    A rule that cannot be judged leaves its alarm as it is. It then guards nothing, and that is an alarm of
    its own, named ``rule``. What is ``unknown`` can raise an alarm, but is no evidence on which to clear one.
    """

    def __init__(self, settings: Monitoring) -> None:
        self._rules = settings.alarms
        self._max_doubtful_scans = _MAX_DOUBT_IN_STEADY_SCANS * settings.steady_scans
        self._min_cer_mmol_l_h = _min_cer_mmol_l_h(settings)
        self._offgas_names = {"rq", *(settings.offgas.inputs if settings.offgas else ())}
        self._unjudged_scans: Counter[str] = Counter()

    def conditions(
        self, message: LabelMessage, channel_value: ChannelValue, active: Collection[str], is_steady: bool
    ) -> list[Condition]:
        """Return the condition of each rule that can be judged, and that of ``rule``.

        ``active`` names the stream's active alarms. ``is_steady`` is whether recent scans bear out the state.
        """
        if message.status == "invalid":
            # Such scans have an alarm of their own.
            return []
        conditions = []
        reasons = []
        for name, rule in self._rules.items():
            if rule.value is None:
                verdict = _judge_state(name, rule, message, is_steady)
            else:
                verdict = self._judge_value(name, rule.value, message, channel_value, name in active)
            if isinstance(verdict, Condition):
                self._unjudged_scans.pop(name, None)
                conditions.append(self._with_offgas_warning(verdict, rule, message))
                continue
            self._unjudged_scans[name] += 1
            if not verdict.may_pass or self._unjudged_scans[name] > self._max_doubtful_scans:
                reasons.append(f"{name} {verdict.reason}")
        if reasons or not self._unjudged_scans:
            conditions.append(Condition("rule", "; ".join(reasons) or None))
        return conditions

    def _with_offgas_warning(self, condition: Condition, rule: AlarmRule, message: LabelMessage) -> Condition:
        """A flagged off-gas figure raises and clears alarms as any other does, and their text says so."""
        is_offgas = rule.value in self._offgas_names or rule.value in (message.offgas or {})
        if not (condition.detail and is_offgas and message.offgas_warning):
            return condition
        return condition._replace(detail=f"{condition.detail}, but {message.offgas_warning}")

    def _judge_value(
        self, name: str, figure: str, message: LabelMessage, channel_value: ChannelValue, is_active: bool
    ) -> Condition | _Unjudged:
        figures = {**(message.diagnostics or {}), **(message.offgas or {}), **(message.values or {})}
        if figure == "rq" and "rq" not in figures and {"cer_mmol_l_h", "our_mmol_l_h"} <= figures.keys():
            return self._judge_without_rq(name, figures["cer_mmol_l_h"], figures["our_mmol_l_h"], is_active)
        estimate = (message.quantities or {}).get(figure)
        doubt = f"{estimate.status}: {estimate.reason}" if estimate and estimate.status != "ok" else None
        value = figures[figure] if figure in figures else channel_value(figure)
        if value is None or math.isnan(value):
            cause = doubt or "no figure or channel of these results"
            return _Unjudged(f"watches {figure!r}, which is {cause}")
        if _is_beyond_limit(self._rules[name], value, is_active):
            detail = f"{figure} is {value:.4g}"
            return Condition(name, f"{detail}, but {doubt}" if doubt else detail)
        if doubt:
            return _Unjudged(f"watches {figure!r}, which is {doubt}", may_pass=True)
        return Condition(name, None)

    def _judge_without_rq(self, name: str, cer: float, our: float, is_active: bool) -> Condition | _Unjudged:
        """The respiratory quotient is left out while too little oxygen is taken up to divide by."""
        if cer > self._min_cer_mmol_l_h:
            rough_rq = cer / our if our > 0 else math.inf
            if _is_beyond_limit(self._rules[name], rough_rq, is_active):
                rates = f"CER is {cer:.3g} and OUR only {our:.2g} mmol/L/h"
                return Condition(name, f"rq is past its limit: {rates}")
        if is_active:
            return _Unjudged("watches 'rq', but too little oxygen is taken up to measure it", may_pass=True)
        # Every batch begins without gas exchange, so that is no fault.
        return Condition(name, None)


def _judge_state(name: str, rule: AlarmRule, message: LabelMessage, is_steady: bool) -> Condition | _Unjudged:
    if rule.state not in (*message.probabilities, "unknown"):
        return _Unjudged(f"waits for {rule.state!r}, which the model in force never says")
    if message.state == rule.state:
        return Condition(name, f"the state is {rule.state}", is_debounced=True)
    if message.state == "unknown":
        return _Unjudged(f"waits for {rule.state!r}, but the state is unknown", may_pass=True)
    if not is_steady:
        return _Unjudged(f"waits for {rule.state!r}, but the labels do not settle", may_pass=True)
    return Condition(name, None, is_debounced=True)


def _is_beyond_limit(rule: AlarmRule, value: float, is_active: bool) -> bool:
    dead_band = rule.dead_band if is_active else 0.0
    is_above = rule.above is not None and value > rule.above - dead_band
    is_below = rule.below is not None and value < rule.below + dead_band
    return is_above or is_below


def _min_cer_mmol_l_h(settings: Monitoring) -> float:
    if settings.offgas is None:
        return math.inf
    flow_mmol_h = settings.offgas.flow_l_min * _MINUTES_PER_HOUR * MMOL_PER_NORMAL_LITRE
    return _MIN_EVOLUTION_FRACTION * flow_mmol_h / settings.offgas.volume_l
