from types import SimpleNamespace

import pytest

from ionnose.daemon.monitoring.alarms import AlarmTracker


def changes(updates):
    return [(index, event.alarm, event.event) for index, events in enumerate(updates) for event in events]


def health(state="running", detail=None, store_error=None, store_warning=None):
    return SimpleNamespace(time="t", **locals())


def test_raising_and_clearing_each_need_an_unbroken_run():
    tracker = AlarmTracker("a", [])
    details = ["hot" if mark == "x" else None for mark in "xx.xxx..x...xxx"]
    updates = [tracker.update("high", "tank", detail, "t", 3) for detail in details]
    assert changes(updates) == [(5, "high", "raised"), (11, "high", "cleared"), (14, "high", "raised")]
    (event,) = updates[5]
    assert (event.instrument, event.stream, event.detail, event.time) == ("a", "tank", "hot", "t")


def test_an_alarm_from_before_a_restart_is_not_raised_again_but_another_streams_is():
    tracker = AlarmTracker("a", [("high", "one")])
    assert changes(tracker.update("high", stream, "hot", "t") for stream in ("one", "two")) == [
        (1, "high", "raised")
    ]


def test_only_alarms_whose_rule_or_stream_is_gone_are_cleared():
    tracker = AlarmTracker("a", [("kept", None), ("kept", "one"), ("kept", "gone"), ("gone", "one")])
    cleared = {
        (event.alarm, event.stream, event.event) for event in tracker.clear_obsolete(["kept"], ["one"], "t")
    }
    assert cleared == {("kept", "gone", "cleared"), ("gone", "one", "cleared")}


@pytest.mark.parametrize(
    ("state", "detail", "silent_s", "expected"),
    [
        ("running", None, None, None),
        ("running", "tripped", None, "tripped"),
        ("retrying", "unplugged", 70, "unplugged"),
        ("hung", "stuck", None, "stuck"),
        ("connecting", None, 70, "no scan has come for 70 s"),
        ("finished", "no more scans", 70, None),
    ],
)
def test_an_instruments_problem_is_raised_at_the_fifth_heartbeat(state, detail, silent_s, expected):
    tracker = AlarmTracker("a", [])
    updates = [tracker.update_health(health(state, detail), silent_s) for _ in range(6)]
    assert changes(updates) == ([(4, "instrument", "raised")] if expected else [])
    assert all(event.detail == expected for event in updates[4])


def test_a_failing_store_and_a_full_disk_are_raised_at_once():
    events = AlarmTracker("a", []).update_health(health(store_error="locked", store_warning="full"), None)
    assert [(event.alarm, event.detail) for event in events] == [("store", "locked"), ("disk", "full")]


def test_of_background_work_only_the_broker_gets_time_and_unreported_work_stays_active():
    tracker = AlarmTracker("a", [("store-salvage", None)])
    problems = {"mqtt-broker": "down", "backup-failed": "full"}
    updates = [tracker.update_background_work(problems, "t") for _ in range(6)]
    assert changes(updates) == [(0, "backup-failed", "raised"), (4, "mqtt-broker", "raised")]
