from types import SimpleNamespace

import pytest

from ionnose.daemon.config.monitoring import (
    AlarmRule,
    Monitoring,
    OffGasSettings,
    ReferenceSettings,
    StreamSettings,
)
from ionnose.daemon.monitoring.alarm_rules import RuleJudge
from ionnose.daemon.protocol.messages import Estimate

USABLE = ("rule", None, False)


# 535 mmol/L/h of gas, so CO2 is clearly made from 1.07 mmol/L/h.
OFFGAS = {
    "streams": StreamSettings(("air", "tank"), "request"),
    "reference": ReferenceSettings("air"),
    "offgas": OffGasSettings(flow_l_min=2, volume_l=10),
}


def judge(rule, channels=None, active=(), is_steady=True, scans=1, **fields):
    """Return the conditions at the last of so many like scans."""
    empty = dict.fromkeys(("diagnostics", "offgas", "offgas_warning", "values", "quantities", "state"))
    result = SimpleNamespace(**{"status": "ok", "probabilities": {"air": 1, "beer": 0}} | empty | fields)
    rules = RuleJudge(Monitoring(alarms={"mine": AlarmRule(**rule)}, **OFFGAS))
    return [rules.conditions(result, (channels or {}).get, active, is_steady) for _ in range(scans)][-1]


@pytest.mark.parametrize(("value", "is_beyond"), [(-1, True), (0, False), (1, False), (2, False), (3, True)])
@pytest.mark.parametrize("source", ["diagnostics", "offgas", "values", "channels"])
def test_a_limit_must_be_passed_and_not_only_reached(source, value, is_beyond):
    conditions = judge({"value": "x", "below": 0, "above": 2}, **{source: {"x": value}})
    assert conditions == [("mine", f"x is {value}" if is_beyond else None, False), USABLE]


@pytest.mark.parametrize(("limit", "value"), [("above", -9), ("below", 9)])
def test_one_limit_leaves_the_other_side_open(limit, value):
    assert judge({"value": "x", limit: 0}, values={"x": value}) == [("mine", None, False), USABLE]


@pytest.mark.parametrize("state", ["beer", "unknown"])
def test_a_rule_on_the_state_counts_at_once(state):
    assert judge({"state": state}, state=state) == [("mine", f"the state is {state}", True), USABLE]
    assert judge({"state": state}, state="air") == [("mine", None, True), USABLE]
    assert judge({"state": state}, is_steady=False) == []


@pytest.mark.parametrize(
    ("rule", "offgas"),
    [
        ({"state": "wine"}, None),
        ({"value": "x", "above": 1}, {"O2": 0.2}),
        ({"value": "x", "above": 1}, {"x": float("nan")}),
        ({"value": "rq", "above": 1}, {"O2": 0.2}),
        ({"value": "rq", "above": 1}, None),
    ],
)
def test_a_rule_that_cannot_be_judged_is_an_alarm_of_its_own(rule, offgas):
    (condition,) = judge(rule, offgas=offgas)
    assert (condition.alarm, condition.detail[:6]) == ("rule", "mine w")


@pytest.mark.parametrize(
    ("cer", "our", "above", "is_raised"),
    [
        (6, 0.5, 11, True),
        (6, 0.5, 13, False),
        (6, 0, 99, True),
        (1.1, -0.2, 1.2, True),
        (1, 0.01, 1.2, False),
    ],
)
def test_without_a_quotient_the_rates_raise_the_alarm_but_never_clear_it(cer, our, above, is_raised):
    rule = {"value": "rq", "above": above}
    offgas = {"cer_mmol_l_h": cer, "our_mmol_l_h": our}
    assert bool(judge(rule, offgas=offgas)[0].detail) == is_raised
    assert ("mine", None, False) not in judge(rule, offgas=offgas, active=["mine"])


@pytest.mark.parametrize(("value", "is_held"), [(0.9, True), (1, False), (9, False), (9.1, True)])
def test_the_dead_band_only_holds_an_active_alarm(value, is_held):
    rule = {"value": "x", "below": 0, "above": 10, "dead_band": 1}
    assert judge(rule, values={"x": value})[0].detail is None
    assert bool(judge(rule, values={"x": value}, active=["mine"])[0].detail) == is_held


@pytest.mark.parametrize(
    ("rule", "fields"),
    [
        ({"state": "beer"}, {"state": "unknown"}),
        ({"state": "beer"}, {"state": "air", "is_steady": False}),
        (
            {"value": "x", "above": 1},
            {"values": {"x": 0}, "quantities": {"x": Estimate("unknown", "far", None, "id")}},
        ),
    ],
)
def test_doubt_clears_nothing_and_is_reported_when_it_lasts(rule, fields):
    assert judge(rule, scans=20, **fields) == []
    (condition,) = judge(rule, scans=21, **fields)
    assert (condition.alarm, condition.detail[:6]) == ("rule", "mine w")


def test_an_invalid_scan_is_not_judged():
    assert judge({"state": "wine"}, status="invalid") == []


def test_what_is_unknown_raises_an_alarm_that_says_so():
    rule = {"value": "x", "above": 1}
    unknown = {"x": Estimate("unknown", "far out", (0, 9), "id")}
    raised = ("mine", "x is 5, but unknown: far out", False)
    assert judge(rule, values={"x": 5}, quantities=unknown) == [raised, USABLE]
    (condition,) = judge(rule, quantities={"x": Estimate("invalid", "too short", None, "id")})
    assert condition.detail == "mine watches 'x', which is invalid: too short"
