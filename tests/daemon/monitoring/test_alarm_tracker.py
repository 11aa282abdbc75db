from types import SimpleNamespace

import pytest

from ionnose.daemon.config.monitoring import AlarmRule, Monitoring, StreamSettings
from ionnose.daemon.monitoring.alarms import AlarmTracker


def changes(updates):
    return [(index, event.alarm, event.event) for index, events in enumerate(updates) for event in events]


def health(state="running", detail=None, store_error=None, store_warning=None):
    return SimpleNamespace(time="t", **locals())


def test_raising_needs_a_lead_and_clearing_an_unbroken_run():
    tracker = AlarmTracker("a", [])
    details = ["hot" if mark == "x" else None for mark in "xx.xxx..x...xxx"]
    updates = [tracker.update("high", "tank", detail, "t", 3) for detail in details]
    assert changes(updates) == [(4, "high", "raised"), (11, "high", "cleared"), (14, "high", "raised")]
    (event,) = updates[4]
    assert (event.instrument, event.stream, event.detail, event.time) == ("a", "tank", "hot", "t")


@pytest.mark.parametrize(("pattern", "is_raised"), [("xxxx.", True), ("xx.x.", True), ("xxxx....", False)])
@pytest.mark.parametrize("delay_s", [0, 30])
def test_a_value_that_is_mostly_beyond_its_limit_raises_one_alarm(pattern, is_raised, delay_s):
    tracker = AlarmTracker(
        "a", [], Monitoring(alarms={"high": AlarmRule(value="x", above=1, delay_s=delay_s)})
    )
    details = ["hot" if mark == "x" else None for mark in 20 * pattern]
    updates = [tracker.update("high", None, detail, "t", 5, 1000 * s) for s, detail in enumerate(details)]
    assert [event for *_, event in changes(updates)] == ["raised"] * is_raised


def test_an_alarm_from_before_a_restart_is_not_raised_again_but_another_streams_is():
    tracker = AlarmTracker("a", [("high", "one")])
    assert changes(tracker.update("high", stream, "hot", "t") for stream in ("one", "two")) == [
        (1, "high", "raised")
    ]


def test_only_alarms_whose_rule_or_stream_is_gone_are_cleared():
    settings = Monitoring(streams=StreamSettings(("one",), "request"), alarms={"kept": AlarmRule(state="x")})
    active = [
        ("kept", None),
        ("kept", "one"),
        ("kept", "gone"),
        ("gone", "one"),
        ("no-results", "gone"),
        ("disk", None),
    ]
    events = AlarmTracker("a", active, settings).clear_obsolete("t")
    cleared = {(event.alarm, event.stream, event.event) for event in events}
    assert cleared == {("kept", "gone", "cleared"), ("gone", "one", "cleared")}


@pytest.mark.parametrize(
    ("state", "detail", "silence", "expected"),
    [
        ("running", None, None, None),
        ("running", "tripped", None, "tripped"),
        ("retrying", "unplugged", "silent", "unplugged"),
        ("hung", "stuck", None, "stuck"),
        ("connecting", None, "silent", "silent"),
        ("finished", "no more scans", "silent", None),
    ],
)
def test_an_instruments_problem_is_raised_at_the_fifth_heartbeat(state, detail, silence, expected):
    tracker = AlarmTracker("a", [])
    updates = [tracker.update_health(health(state, detail), silence, True) for _ in range(6)]
    assert changes(updates) == ([(4, "instrument", "raised")] if expected else [])
    assert all(event.detail == expected for event in updates[4])


@pytest.mark.parametrize(
    ("state", "has_scanned", "clears"),
    [("running", False, False), ("running", True, True), ("finished", False, True)],
)
def test_a_restart_alone_does_not_clear_an_instruments_alarm(state, has_scanned, clears):
    tracker = AlarmTracker("a", [("instrument", None)])
    assert any(tracker.update_health(health(state), None, has_scanned) for _ in range(5)) == clears


def test_a_delay_holds_up_raising_but_not_clearing_and_outlasts_a_clock_put_back():
    tracker = AlarmTracker("a", [], Monitoring(alarms={"high": AlarmRule(state="x", delay_s=10)}))
    steps = [(0, "x"), (9, None), (9000, "x"), (10, "x"), (19.999, "x"), (20, "x"), (21, None)]
    updates = [tracker.update("high", None, detail, "t", 1, round(1000 * s)) for s, detail in steps]
    assert changes(updates) == [(5, "high", "raised"), (6, "high", "cleared")]


def test_a_rule_keeps_its_name_and_severity_beside_a_built_in_alarm_of_that_name():
    rules = {"backup-failed": AlarmRule(state="x", severity="info")}
    tracker = AlarmTracker("a", [], Monitoring(alarms=rules, severities={"backup-failed": "critical"}))
    events = tracker.update("backup-failed", None, "x", "t")
    events += tracker.update_background_work({"backup-failed": "full"}, "t")
    assert [(event.alarm, event.severity) for event in events] == [
        ("backup-failed", "info"),
        ("ionnose:backup-failed", "critical"),
    ]
    assert tracker.clear_obsolete("t") == []


def test_a_batch_without_results_has_its_alarm_until_it_is_stopped():
    tracker = AlarmTracker("a", [("no-results", "running"), ("no-results", "stopped"), ("high", "stopped")])
    events = tracker.update_batches({"new": "quiet"}, lambda stream: stream != "stopped", "t")
    assert [(event.stream, event.event, event.severity) for event in events] == [
        ("stopped", "cleared", "critical"),
        ("new", "raised", "critical"),
    ]


def test_a_failing_store_and_a_full_disk_are_raised_at_once():
    events = AlarmTracker("a", []).update_health(
        health(store_error="locked", store_warning="full"), None, True
    )
    assert [(event.alarm, event.detail) for event in events] == [("store", "locked"), ("disk", "full")]


def test_of_background_work_only_the_broker_gets_time_and_unreported_work_stays_active():
    tracker = AlarmTracker("a", [("store-salvage", None)])
    problems = {"mqtt-broker": "down", "backup-failed": "full"}
    updates = [tracker.update_background_work(problems, "t") for _ in range(6)]
    assert changes(updates) == [(0, "backup-failed", "raised"), (4, "mqtt-broker", "raised")]
