from types import SimpleNamespace

import pytest

from ionnose.daemon.config.monitoring import AlarmRule
from ionnose.daemon.monitoring.alarm_rules import rule_conditions
from ionnose.daemon.protocol.messages import Estimate

USABLE = ("rule", None, False)


def judge(rule, channels=None, **fields):
    empty = dict.fromkeys(("diagnostics", "offgas", "values", "quantities", "state"))
    result = SimpleNamespace(**{"status": "ok", "probabilities": {"air": 1, "beer": 0}} | empty | fields)
    return list(rule_conditions({"mine": AlarmRule(**rule)}, result, (channels or {}).get))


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
    assert judge({"state": state}) == [USABLE]


@pytest.mark.parametrize(
    ("rule", "offgas"),
    [
        ({"state": "wine"}, None),
        ({"value": "x", "above": 1}, {"O2": 0.2}),
        ({"value": "rq", "above": 1}, None),
    ],
)
def test_a_rule_that_cannot_be_judged_is_an_alarm_of_its_own(rule, offgas):
    (condition,) = judge(rule, offgas=offgas)
    assert (condition.alarm, condition.detail[:6]) == ("rule", "mine w")


def test_a_quotient_that_is_left_out_is_within_its_limit():
    assert judge({"value": "rq", "above": 1}, offgas={"O2": 0.2}) == [("mine", None, False), USABLE]


def test_an_invalid_scan_is_not_judged():
    assert judge({"state": "wine"}, status="invalid") == []


def test_what_is_unknown_raises_an_alarm_that_says_so_and_clears_none():
    rule = {"value": "x", "above": 1}
    unknown = {"x": Estimate("unknown", "far out", (0, 9), "id")}
    raised = ("mine", "x is 5, but unknown: far out", False)
    assert judge(rule, values={"x": 5}, quantities=unknown) == [raised, USABLE]
    assert judge(rule, values={"x": 0}, quantities=unknown) == [USABLE]
    assert judge({"state": "beer"}, state="unknown") == [USABLE]
    (condition,) = judge(rule, quantities={"x": Estimate("invalid", "too short", None, "id")})
    assert condition.detail == "mine watches 'x', which is invalid: too short"
