from types import SimpleNamespace

import numpy as np
import pytest
from msgspec import UNSET

from ionnose.daemon.config.monitoring import AlarmRule, Monitoring, ReferenceSettings, StreamSettings
from ionnose.daemon.monitoring.debounce import SteadyState
from ionnose.daemon.monitoring.monitor import BatchContext, Monitor
from ionnose.daemon.monitoring.readings import Readings
from ionnose.daemon.protocol.messages import label_message
from ionnose.daemon.store.batches import Batch
from ionnose.drivers.base import Memory
from ionnose.models.inference.prediction import Prediction
from ionnose.spectra.scan import Axis, Scan

HOUR_MS = 3_600_000
VALVE = StreamSettings(("tank", "gas"), "valve", flush_s=1)


class PlantedTrajectory:
    """Reports the deviation that a scan carries, and notes the ages of each batch that it follows."""

    def __init__(self):
        self.ages_h = []

    def follow(self):
        self.ages_h.append([])

        def locate(scan, age_h):
            self.ages_h[-1].append(age_h)
            deviation = scan.conditions.get("deviation")
            return deviation and SimpleNamespace(progress=0.5, deviation=deviation, channel="m/z 44")

        return locate


def batch(name, start_ms, stop_ms=None, stream=None):
    return Batch(name, stream, start_ms, stop_ms, False, "")


def monitor_of(batches=(), trajectory=None, active=(), **settings):
    return Monitor(
        "a",
        Monitoring(steady_scans=2, **settings),
        Memory(),
        active,
        BatchContext(batches, {None: trajectory}),
    )


def scan_of(stream=None, fault=None, **conditions):
    return Scan(
        np.ones(2), (Axis.of_channels([1, 2]),), "ms", stream=stream, fault=fault, conditions=conditions
    )


def observe(monitor, time_ms=0, status="ok", label="air", **scan_fields):
    scan = scan_of(**scan_fields)
    message = label_message(
        {None: ("id", Prediction(status, None if status == "ok" else "why"))}, scan, "a", "t"
    )
    message.label = label
    message.probabilities = {"air": 0.5, "beer": 0.5}
    events = monitor.observe(scan, time_ms, message, Readings([]))
    return message, [f"{event.alarm} {event.event}" for event in events]


def events_of(monitor, field, values, **fixed):
    observed = [observe(monitor, **{field: value}, **fixed)[1] for value in values]
    return {index: events for index, events in enumerate(observed) if events}


@pytest.mark.parametrize(("scans", "needed"), [(1, 1), (4, 4), (5, 4), (6, 5), (10, 8), (100, 80)])
def test_a_state_needs_four_fifths_of_the_scans_rounded_up(scans, needed):
    steady = SteadyState(scans)
    states = []
    for label in ["air"] * scans + ["beer"] * scans:
        steady.update(label)
        states.append(steady.state)
    assert (states.index("air") + 1, states.index("beer") + 1) == (needed, scans + needed)


def test_a_batchs_age_is_in_hours_since_its_own_start():
    trajectory = PlantedTrajectory()
    monitor = monitor_of([batch("old", 0, HOUR_MS), batch("new", 10 * HOUR_MS)], trajectory)
    for time_ms in (10 * HOUR_MS - 1, 10 * HOUR_MS, 12 * HOUR_MS + HOUR_MS // 2):
        observe(monitor, time_ms)
    monitor.batch_context = BatchContext([batch("next", 20 * HOUR_MS)], {None: trajectory})
    observe(monitor, 21 * HOUR_MS)
    assert trajectory.ages_h == [[0, 2.5], [1]]


def test_a_deviation_must_pass_its_limit_and_clears_at_once_when_the_batch_ends():
    monitor = monitor_of([batch("b", 0)], PlantedTrajectory())
    assert events_of(monitor, "deviation", [1, 1, 1.01, None, 1.01]) == {4: ["deviation raised"]}
    message, _ = observe(monitor, deviation=3)
    assert (message.batch, message.progress, message.deviation) == ("b", 0.5, 3)
    monitor.batch_context = BatchContext([batch("b", 0, 1)], {None: PlantedTrajectory()})
    assert observe(monitor)[1] == ["deviation cleared"]


def test_a_batch_that_loses_its_trajectory_keeps_its_alarm_and_says_so():
    monitor = monitor_of([batch("b", 0)], PlantedTrajectory())
    assert events_of(monitor, "deviation", [2, 2]) == {1: ["deviation raised"]}
    monitor.batch_context = BatchContext([batch("b", 0)], {})
    assert events_of(monitor, "deviation", [None] * 3) == {0: ["no-trajectory raised"]}
    monitor.batch_context = BatchContext([batch("next", 0)], {})
    assert observe(monitor)[1] == ["deviation cleared", "no-trajectory cleared"]


@pytest.mark.parametrize(
    ("time_ms", "of_file", "of_live_scan"),
    [
        (9, None, None),
        (10, "first", None),
        (20, "first", None),
        (25, None, None),
        (30, "second", None),
        (50, "third", "third"),
    ],
)
def test_only_a_file_joins_a_batch_that_has_ended(time_ms, of_file, of_live_scan):
    batches = [
        batch("other", 0, stream="x"),
        batch("first", 10, 20),
        batch("second", 30, 40),
        batch("third", 50),
    ]
    assert observe(monitor_of(batches), time_ms, file="run.csv")[0].batch == of_file
    assert observe(monitor_of(batches), time_ms)[0].batch == of_live_scan


def test_a_state_that_recent_scans_do_not_bear_out_is_not_steady():
    steady = SteadyState(2)
    seen = []
    for label in ("air", "air", "beer", "beer"):
        steady.update(label)
        seen.append(steady.is_steady)
    assert seen == [False, True, False, True]


def test_turns_of_the_valve_are_counted_until_a_scan_is_not_flushed():
    monitor = monitor_of(streams=VALVE)
    turns = []
    for time_ms, valve in ((0, 0), (1, 0), (2, 1), (3, 0), (2000, 0)):
        monitor.assign(scan_of(valve=valve), time_ms)
        turns.append(monitor.flushed_turns)
    assert turns == [1, 1, 2, 3, 0]


def test_a_rule_on_the_state_is_not_debounced_twice():
    monitor = monitor_of(alarms={"spoiled": AlarmRule(state="beer")})
    assert observe(monitor)[0].state is UNSET
    assert events_of(monitor, "label", ["beer", "beer", "air", "air"]) == {
        1: ["spoiled raised"],
        3: ["spoiled cleared"],
    }


@pytest.mark.parametrize("status", ["unknown", "invalid"])
def test_unknown_and_invalid_scans_raise_their_alarm(status):
    statuses = ["ok", "ok", status, status, "ok", "ok"]
    assert events_of(monitor_of(), "status", statuses) == {3: [f"{status} raised"], 5: [f"{status} cleared"]}


def test_an_unknown_alarm_from_before_a_restart_waits_for_a_steady_state():
    monitor = monitor_of(active=[("unknown", None)])
    assert events_of(monitor, "status", ["ok", "invalid", "ok"]) == {2: ["unknown cleared"]}


def test_only_valid_scans_of_a_stream_clear_the_invalid_alarm_of_no_stream():
    monitor = monitor_of(active=[("invalid", None), ("invalid", "tank")])
    events = events_of(monitor, "status", ["invalid", "invalid", "ok", "ok"], stream="tank")
    assert events == {3: ["invalid cleared", "invalid cleared"]}


def test_scans_get_their_stream_or_a_fault_and_flushing_drops_only_valid_ones():
    assert monitor_of().assign(scan_of(), 0).stream is None
    monitor = monitor_of(streams=VALVE)
    assert monitor.assign(scan_of(valve=0), 0) is None
    assert monitor.assign(scan_of(fault="off"), 1).fault == "off"
    assigned = monitor.assign(scan_of(valve=0), 1000)
    assert (assigned.stream, assigned.fault) == ("tank", None)
    assert "position is 7" in monitor.assign(scan_of(valve=7), 2000).fault
    assert monitor.assign(scan_of(fault="off"), 3000).fault == "off"


def test_the_reference_stream_alone_gives_the_drift():
    monitor = monitor_of(streams=VALVE, reference=ReferenceSettings("gas", drift_limit=0.2))
    monitor.reference.update = lambda scan, _: scan.conditions["drift"]
    events = events_of(monitor, "drift", [0.2, 0.2, 0.3, None, 0.3, 0.1, 0.1], stream="gas")
    assert events == {4: ["drift raised"], 6: ["drift cleared"]}
    of_gas, of_tank = (observe(monitor, stream=stream, drift=0.1)[0] for stream in ("gas", "tank"))
    assert (of_gas.drift, of_tank.drift) == (0.1, UNSET)
