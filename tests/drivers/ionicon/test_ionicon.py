import sys
from contextlib import contextmanager

import numpy as np
import pytest
from driving import next_scan, opened
from ims_runs import STATES
from lab import free_port, mosquitto, needs_broker
from paho.mqtt import publish

from ionnose.drivers.base import Context, InstrumentError, Memory
from ionnose.drivers.ionicon.driver import IoniconMqtt, IoniconSettings
from ionnose.drivers.ionicon.emulator import IoniconEmulator
from ionnose.drivers.ionicon.frames import CYCLE_TOPIC, Cycle, decode_cycle, encode_cycle
from ionnose.drivers.simulation import PtrTof
from ionnose.spectra.errors import InputError

SCAN = PtrTof(0).scan(STATES[2])


@contextmanager
def broker(port):
    with mosquitto(port):
        yield lambda messages: publish.multiple(
            [(*message, 1, True) for message in messages], "127.0.0.1", port
        )


def ionicon(port, memory=None):
    return IoniconMqtt(IoniconSettings("127.0.0.1", port), Context(memory=memory or Memory()))


def test_a_frame_that_another_decoder_accepts(data):
    cycle = decode_cycle((data / "ptr/fullcycle_example.bin").read_bytes())
    assert (cycle.number > 0, len(cycle.spectrum) > 0, cycle.slope > 0) == (True, True, True)


def test_a_frame_cut_anywhere_is_refused():
    frame = encode_cycle(Cycle(7, 3.8e9, np.arange(5, dtype=np.float32), 8000.0, -200.0))
    assert decode_cycle(frame)[3:] == (8000, -200)
    for length in range(len(frame)):
        with pytest.raises(ValueError, match="ends within a field"):
            decode_cycle(frame[:length])


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with pytest.raises(InputError, match=r"ionnose\[mqtt\]"):
        ionicon(1883)


@needs_broker
def test_spectra_come_once_with_their_conditions_and_losses_are_reported():
    port, instrument, memory = free_port(), IoniconEmulator(lambda: SCAN), Memory()
    first, _lost, third, fourth = (list(instrument.cycle()) for _ in range(4))
    with broker(port) as send:
        send(first)
        with opened(ionicon(port, memory)) as driver:
            scan = next_scan(driver)
            send([*first, *third, (CYCLE_TOPIC, b"junk")])
            faults = [next_scan(driver).fault for _ in range(3)]
        send(third)
        with opened(ionicon(port, memory)) as driver:
            send(fourth)
            assert next_scan(driver).fault is None
            assert memory.get("last cycle").startswith("4 ")
    np.testing.assert_array_equal(scan.values, SCAN.values)
    np.testing.assert_allclose(scan.axes[0].values, SCAN.axes[0].values)
    assert scan.conditions == SCAN.conditions
    assert faults == [
        "1 spectra before cycle 3 never arrived",
        None,
        "a frame is damaged: it ends within a field, at byte 0 of 4",
    ]


@needs_broker
def test_a_lost_broker_is_an_instrument_error():
    driver = ionicon(port := free_port())
    with broker(port):
        driver.open()
    with pytest.raises(InstrumentError, match="broker is lost"):
        next_scan(driver)
    driver.close()
    with pytest.raises(InstrumentError, match="no MQTT broker answers"):
        driver.probe()
