import re

import jsonschema
import pytest
from lab import receive, until
from scripted import bench
from specimens import scan, scans_of

from ionnose.daemon.checks import check
from ionnose.daemon.protocol.messages import json_schema
from ionnose.spectra.errors import InputError
from ionnose.spectra.scan import Scan

BEER = {"alarms.spoiled.state": "beer"}


@pytest.fixture
def lab(tmp_path, bundle):
    with bench(tmp_path, a=bundle) as made:
        made.configure(BEER)
        yield made


def events(lab, count):
    with lab.client.subscribe(after=0, kind="alarm") as alarms:
        found = receive(alarms, count)
    assert [alarm["seq"] for alarm in found] == list(range(1, count + 1))
    assert lab.client.status()["a"]["alarm_seq"] == count
    for alarm in found:
        jsonschema.validate(alarm, json_schema())
    return [f"{alarm['alarm']} {alarm['event']}" for alarm in found]


def test_one_odd_scan_changes_nothing(lab):
    with lab.running():
        results = lab.measure(scans_of(*["air"] * 5, "beer", "air", *["beer"] * 4))
    assert results[5]["label"] == "beer"
    assert [result.get("state") for result in results] == [None] * 3 + ["air"] * 6 + ["beer"] * 2


def test_an_alarm_is_raised_once_survives_a_restart_and_waits_to_be_acknowledged(lab):
    with lab.running():
        lab.measure(scans_of(*["beer"] * 10))
    with lab.running():
        assert [alarm["standing"] for alarm in lab.client.alarms("a")] == [True]
        lab.measure(scans_of(*["beer"] * 10, *["air"] * 10))
        assert [alarm["standing"] for alarm in lab.client.alarms("a")] == [False]
        assert lab.client.acknowledge("a", "spoiled") == 1
        assert lab.client.alarms("a") == []
        assert events(lab, 3) == ["spoiled raised", "spoiled cleared", "spoiled acknowledged"]
        with pytest.raises(InputError, match="no alarm 'spoiled'"):
            lab.client.acknowledge("a", "spoiled")


def test_an_alarm_whose_rule_is_removed_clears(lab):
    with lab.running():
        lab.measure(scans_of(*["beer"] * 5))
    lab.configure()
    with lab.running():
        assert events(lab, 2) == ["spoiled raised", "spoiled cleared"]


def test_a_threshold_must_be_passed_for_several_scans(lab):
    lab.configure({"alarms.high.value": "m/z 12", "alarms.high.above": 0.07})
    with lab.running():
        lab.measure(scans_of(*["beer"] * 4, "air"))
        assert lab.client.alarms("a") == []
        lab.measure(scans_of(*["beer"] * 5))
        assert events(lab, 1) == ["high raised"]


def test_a_channel_need_not_be_selected_and_a_rule_that_guards_nothing_says_so(lab, bundle):
    other = next(name for name in bundle.model.chain.channels if name not in bundle.model.features)
    rules = {"any.value": other, "any.above": 0, "ratio.value": "RQ", "ratio.above": 1, "typo.state": "Beer"}
    lab.configure({f"alarms.{key}": value for key, value in rules.items()})
    assert "typo.state is 'Beer'" in check(lab.config)[0].detail
    with lab.running():
        lab.measure(scans_of(*["air"] * 5))
        assert events(lab, 2) == ["any raised", "rule raised"]
        assert re.search("ratio watches 'RQ'.*typo waits for 'Beer'", lab.client.alarms("a")[1]["detail"])


def test_invalid_scans_of_no_stream_clear_with_valid_ones_of_any(lab):
    lab.configure({"streams.names": ["one"], "streams.by": "valve"})
    with lab.running():
        lab.measure([Scan.damaged("ms", "dark")] * 5 + scans_of(*["air"] * 5, conditions={"valve": 0}))
        assert events(lab, 2) == ["invalid raised", "invalid cleared"]


@pytest.mark.parametrize(
    ("odd", "alarm"), [(scan([1e-10] * 29 + [1e-8]), "unknown"), (Scan.damaged("ms", "garbled"), "invalid")]
)
def test_unknown_and_invalid_scans_raise_alarms(lab, odd, alarm):
    with lab.running():
        lab.measure([odd] * 6 + scans_of(*["air"] * 6))
        assert events(lab, 2) == [f"{alarm} raised", f"{alarm} cleared"]


def test_a_silent_instrument_raises_an_alarm(lab, monkeypatch):
    monkeypatch.setattr("ionnose.daemon.service.daemon._HEARTBEAT_S", 0.01)
    lab.configure({"silent_s": 0.1})
    with lab.running():
        (alarm,) = until(lambda: lab.client.alarms("a"))
    assert (alarm["alarm"], alarm["detail"][:16]) == ("instrument", "no scan has come")


def test_vessels_without_results_are_acknowledged_and_shelved_one_by_one(lab, monkeypatch, caplog):
    def listed(key):
        return {alarm["stream"]: alarm[key] for alarm in lab.client.alarms("a")}

    monkeypatch.setattr("ionnose.daemon.service.daemon._HEARTBEAT_S", 0.01)
    lab.configure({"streams.names": ["one", "two"], "streams.by": "request", "no_results_s": 0.05})
    with lab.running():
        for stream in ("one", "two"):
            lab.client.start_batch("a", stream, stream)
        until(lambda: len(listed("alarm")) == 2)
        with pytest.raises(InputError, match="several streams"):
            lab.client.shelve("a", "no-results", 3600)
        lab.client.acknowledge("a", "no-results", "one")
        assert listed("acknowledged") == {"one": True, "two": False}
        end = lab.client.shelve("a", "no-results", 3600, "two")
    assert "a/two: critical alarm no-results raised: batch two is not being watched" in caplog.text
    with lab.running():
        assert listed("shelved_until") == {"one": None, "two": end}
        lab.client.unshelve("a", "no-results")
        assert listed("acknowledged") == {"one": True, "two": False}
        lab.client.shelve("a", "no-results", 0.05, "one")
        until(lambda: lab.client.status()["a"]["alarm_seq"] == 8)
        assert events(lab, 8)[-2:] == ["no-results acknowledged", "no-results raised"]
        lab.client.stop_batch("a", "one")
        until(lambda: listed("standing") == {"one": False, "two": True})


def test_a_rule_needs_a_state_or_a_limit(lab):
    with pytest.raises(InputError, match="an alarm needs either"):
        lab.configure({"alarms.high.value": "44"})


def test_a_name_without_a_stream_is_acknowledged_on_every_stream(lab):
    lab.configure({"streams.names": ["one", "two"], "streams.by": "request", "no_results_s": 0.05})
    with lab.running():
        for stream in ("one", "two"):
            lab.client.start_batch("a", stream, stream)
        until(lambda: len(lab.client.alarms("a")) == 2)
        assert lab.client.acknowledge("a", "no-results") == 2
