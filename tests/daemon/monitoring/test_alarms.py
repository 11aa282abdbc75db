import json
import queue
import re

import jsonschema
import pytest
from lab import TIMEOUT_S, free_port, mosquitto, needs_broker, receive, until
from paho.mqtt import client as mqtt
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


def test_a_rule_needs_a_state_or_a_limit(lab):
    with pytest.raises(InputError, match="an alarm needs either"):
        lab.configure({"alarms.high.value": "44"})


def heard_on(port, lab_work, count):
    heard, subscribed = queue.Queue(), queue.Queue()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: heard.put((message.topic, json.loads(message.payload)["seq"]))
    client.on_subscribe = lambda *_: subscribed.put(True)
    client.connect("127.0.0.1", port)
    client.subscribe("ionnose/#", 1)
    client.loop_start()
    try:
        subscribed.get(timeout=TIMEOUT_S)
        with lab_work():
            return [heard.get(timeout=TIMEOUT_S) for _ in range(count)]
    finally:
        client.disconnect()
        client.loop_stop()


@needs_broker
def test_forwarding_catches_up_after_an_outage_and_a_restart(lab):
    port = free_port()
    lab.configure(BEER, mqtt={"host": "127.0.0.1", "port": port})
    with mosquitto(port):
        lab.feed(scans_of("air", "air"))
        assert heard_on(port, lab.running, 2) == [("ionnose/label/a", 1), ("ionnose/label/a", 2)]
    with lab.running():
        lab.measure(scans_of(*["beer"] * 5))
    with mosquitto(port):
        heard = heard_on(port, lab.running, 6)
    assert [seq for topic, seq in heard if topic == "ionnose/label/a"] == [3, 4, 5, 6, 7]
    assert ("ionnose/alarm/a", 1) in heard


@needs_broker
def test_forwarding_resumes_when_the_broker_returns(lab):
    port = free_port()
    lab.configure(mqtt={"host": "127.0.0.1", "port": port})

    def forwarded(seq):
        file = lab.client.folder.path / "mqtt-position.json"
        return until(lambda: file.exists() and json.loads(file.read_text())["label"].get("a") == seq)

    with lab.running():
        with mosquitto(port):
            lab.measure(scans_of("air"))
            forwarded(1)
        lab.measure(scans_of("air", "air"))
        with mosquitto(port):
            assert forwarded(3)
