"""The scan cycle, on a head without a protocol and a clock that only waits advance."""

from threading import Event

import numpy as np
import pytest

from ionnose.drivers.base import LATCH, Clock, Context, InstrumentError
from ionnose.drivers.common.quadrupole import MassSettings, TextQuadrupole
from ionnose.spectra.errors import InputError
from ionnose.spectra.scan import Scan


class VirtualTime(Clock, Event):
    seconds = 0.0

    def monotonic(self):
        return self.seconds

    def wait(self, timeout=None):
        self.seconds += max(timeout, 0)
        assert self.seconds < 100, "the driver waits for ever"
        return self.is_set()


class FakeHead(TextQuadrupole):
    def __init__(self, filament=True, warm_up_s=0.0):
        self.time = VirtualTime()
        super().__init__(MassSettings(last_mass=2, filament=filament), Context(self.time, stop=self.time))
        self.warm_up_s = warm_up_s
        self.on_at_s = np.inf
        self.fault = None
        self.fault_on_start = None
        self.is_stuck_on = False
        self.has_scan = True
        self.log = []

    def latch(self):
        return self.context.memory.get(LATCH)

    def _connect(self, connection):
        connection.callback(self.log.append, "disconnect")
        return "fake"

    def _take_control(self):
        pass

    def _filament_is_on(self):
        return self.time.seconds >= self.on_at_s

    def _recorded_fault(self):
        return self.fault

    def _switch_on(self):
        self.log.append("on")
        self.on_at_s = self.time.seconds + self.warm_up_s
        self.fault = self.fault_on_start

    def _switch_off(self):
        self.log.append("off")
        if not self.is_stuck_on:
            self.on_at_s = np.inf

    def _start_scanning(self):
        self.log.append("start")

    def _poll_scan(self):
        return Scan(np.ones(2), (self.axis(),), "ms", "A", self.time.now()) if self.has_scan else None


def test_a_run_switches_on_starts_once_and_switches_off_once():
    head = FakeHead()
    head.open()
    assert [head.read().fault for _ in range(2)] == [None, None]
    head.has_scan = False
    assert head.read() is None
    head.close()
    head.close()
    assert head.log == ["on", "start", "off", "disconnect"]


def test_a_head_that_was_only_probed_is_left_alone():
    head = FakeHead()
    assert head.probe() == "fake, filament off"
    head.on_at_s = 0
    assert head.probe() == "fake, filament on"
    head.close()
    assert head.log == ["disconnect", "disconnect"]


@pytest.mark.parametrize(("warm_up_s", "log"), [(29.7, ["on"]), (30.3, ["on", "off"])])
def test_emission_is_awaited_for_half_a_minute(warm_up_s, log):
    head = FakeHead(warm_up_s=warm_up_s)
    head.open()
    assert head.log == log
    assert ("did not light" in (head.latch() or "")) is ("off" in log)


def test_a_new_fault_ends_the_wait_but_one_that_was_reset_does_not():
    head = FakeHead(warm_up_s=5)
    head.fault_on_start = "overpressure"
    head.open()
    assert "overpressure" in head.latch()
    assert head.time.seconds < 1
    head.close()
    head.context.memory.set(LATCH, None)
    head.open()
    assert head.read().fault is None


def test_stopping_ends_the_wait_without_a_trip_or_a_scan():
    head = FakeHead(warm_up_s=np.inf)
    head.time.set()
    head.open()
    assert head.read() is None
    assert head.latch() is None


def test_a_filament_that_is_off_is_reported_every_two_seconds():
    head = FakeHead(filament=False)
    head.open()
    reported_at_s = [head.time.seconds for _ in range(5) if head.read()]
    assert reported_at_s == [0, 2, 4]
    head.time.seconds = 5.5
    assert head.read().fault
    assert head.time.seconds == 6
    assert head.log == []


@pytest.mark.parametrize(("fault", "cause"), [("overpressure", "overpressure"), (None, "it went out")])
def test_a_scan_that_ends_without_emission_is_a_trip(fault, cause):
    head = FakeHead()
    head.open()
    head.read()
    head.on_at_s = np.inf
    head.fault = fault
    assert all(cause in head.read().fault for _ in range(2))
    assert head.log == ["on", "start", "off"]


@pytest.mark.parametrize("scans", [True, False])
def test_reconnecting_is_a_trip_only_if_no_scan_comes_of_it(scans):
    head = FakeHead()
    for _ in range(4):
        head.open()
        if scans:
            head.read()
        head.close()
    assert head.log.count("on") == (4 if scans else 3)
    assert head.log.count("start") == (4 if scans else 0)


def test_finding_the_filament_on_does_not_count_as_a_scan():
    head = FakeHead()
    for found_on in (False, False, False, True, False):
        if found_on:
            head.on_at_s = 0
        head.open()
        head.close()
    assert "3 times without a scan" in head.latch()


def test_a_filament_that_stays_on_is_reported_after_disconnecting():
    head = FakeHead()
    head.is_stuck_on = True
    head.open()
    with pytest.raises(InstrumentError, match="may still be on: the head still reports emission"):
        head.close()
    assert head.log[-1] == "disconnect"


def test_masses_are_a_range_or_a_list_without_repeats():
    assert MassSettings(first_mass=4, last_mass=4).scanned() == [4]
    assert MassSettings(masses=(44, 2)).scanned() == [44, 2]
    with pytest.raises(ValueError, match="must be below"):
        MassSettings(first_mass=5, last_mass=4)
    with pytest.raises(ValueError, match="twice"):
        MassSettings(masses=(2, 2))


@pytest.mark.parametrize(
    ("keys", "name", "top", "error", "words"),
    [
        ({}, "RGA", 99, InputError, "last_mass is 100"),
        ({"masses": (100,)}, "RGA", 2, InputError, "masses reaches 100"),
        ({}, "RGA", 1, InstrumentError, "starting"),
        ({}, " ", 99, InstrumentError, "starting"),
    ],
)
def test_a_head_must_reach_the_highest_mass(keys, name, top, error, words):
    settings = MassSettings(**keys)
    settings.check_range(name, 100)
    with pytest.raises(error, match=words):
        settings.check_range(name, top)


def test_consent_is_never_the_default():
    assert MassSettings().filament is False
