from types import SimpleNamespace

import pytest

from ionnose.daemon.config.monitoring import Monitoring, StreamSettings
from ionnose.daemon.monitoring.silence import SilenceWatch
from ionnose.daemon.store.batches import Batch
from ionnose.daemon.times import format_ms

NAMES = ("one", "two")


def watching(stream=None, valve_round_s=None, **settings):
    watch = SilenceWatch(Monitoring(**settings), valve_round_s)
    watch.follow({stream: Batch("b", stream, 1000, None, False, "")}, 0)
    return watch


def result(stream=None, status="ok", time_ms=1000):
    return SimpleNamespace(stream=stream, status=status, time=format_ms(time_ms))


@pytest.mark.parametrize(
    ("settings", "limit_s"),
    [
        ({}, 60),
        ({"no_results_s": 7}, 7),
        ({"streams": StreamSettings(("one",), "valve", flush_s=5)}, 70),
        ({"streams": StreamSettings(NAMES, "schedule", dwell_s=100)}, 460),
        ({"streams": StreamSettings(NAMES, "valve"), "valve_round_s": 600}, 1260),
        ({"streams": StreamSettings(NAMES, "request")}, 3660),
        ({"streams": StreamSettings(NAMES, "request"), "silent_s": 60}, 180),
    ],
)
def test_the_wait_allows_for_the_other_vessels_turns(settings, limit_s):
    stream = "one" if "streams" in settings else None
    watch = watching(stream, **settings)
    assert watch.problems(limit_s, 60, False) == {}
    assert "no usable result" in watch.problems(limit_s + 1, 60, False)[stream]


@pytest.mark.parametrize("useless", [result(status="invalid"), result(time_ms=999), result("other")])
def test_only_a_usable_result_of_the_batch_ends_the_silence(useless):
    watch = watching()
    watch.note_results([useless], 60)
    assert watch.problems(61, 60, False)[None]
    assert watch.problems(62, 600, False) == {}
    watch.note_results([result()], 63)
    assert watch.problems(64, 60, False) == {None: None}


def test_a_slow_rhythm_is_learned_but_an_outage_counts_only_up_to_the_limit():
    watch = watching()
    for now in (0, 10_000, 10_001):
        watch.problems(now, 60, False)
        watch.note_results([result()], now)
    assert watch.problems(10_181, 60, False) == {None: None}
    assert watch.problems(10_182, 60, False)[None]
    for now in range(10_200, 12_500, 10):
        watch.note_results([result()], now)
    assert watch.problems(now + 61, 60, False)[None]


def test_what_can_never_give_a_result_is_not_waited_for():
    assert "no more scans" in watching().problems(0, 60, True)[None]
    assert "not in the config" in watching("gone").problems(0, 60, False)["gone"]
