import json
import queue

import pytest
from lab import TIMEOUT_S, free_port, mosquitto, needs_broker, until
from paho.mqtt import client as mqtt
from scripted import bench
from specimens import scans_of

BEER = {"alarms.spoiled.state": "beer"}


@pytest.fixture
def lab(tmp_path, bundle):
    with bench(tmp_path, a=bundle) as made:
        made.configure(BEER)
        yield made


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
