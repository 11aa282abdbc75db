"""The ``hiden`` and ``mks`` drivers on their emulators."""

from contextlib import contextmanager

import numpy as np
import pytest
from driving import next_scan, opened
from lab import receive, write_config

from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.service import Daemon
from ionnose.drivers.base import LATCH, Context, InstrumentError
from ionnose.drivers.hiden.driver import Hiden, HidenSettings
from ionnose.drivers.hiden.emulator import HidenEmulator
from ionnose.drivers.mks.driver import Mks, MksSettings
from ionnose.drivers.mks.emulator import MksEmulator
from ionnose.drivers.simulation.server import on_tcp
from ionnose.spectra.errors import InputError

GAS = np.linspace(-1e-12, 1e-9, 100)
both = pytest.mark.parametrize("kind", ["hiden", "mks"])


@contextmanager
def bench(kind):
    """Return the emulator, and a function that makes drivers which share one memory."""
    head, context = {"hiden": HidenEmulator, "mks": MksEmulator}[kind](lambda: GAS, scan_s=0.1), Context()

    def driver(**keys):
        keys = {"filament": True} | keys
        if kind == "hiden":
            return Hiden(HidenSettings(port=server.url, **keys), context)
        return Mks(MksSettings(host="127.0.0.1", port=server.port, **keys), context)

    with on_tcp(head) as server:
        yield head, driver


@both
@pytest.mark.parametrize("masses", [(), (44, 2, 28)])
def test_the_values_are_the_gas(kind, masses):
    with bench(kind) as (head, make), opened(make(masses=masses)) as driver:
        scans = [next_scan(driver) for _ in range(2)]
        assert head.lit
    assert not head.lit
    for scan in scans:
        np.testing.assert_allclose(scan.values, GAS[np.array(masses) - 1] if masses else GAS, rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "fault"), [("hiden", "lost point"), ("hiden", "end"), ("mks", "lost point"), ("mks", "garble")]
)
def test_a_damaged_scan_is_a_fault_and_the_next_is_right(kind, fault):
    with bench(kind) as (head, make), opened(make()) as driver:
        head.inject(fault)
        assert next_scan(driver).fault
        np.testing.assert_allclose(next_scan(driver).values, GAS, rtol=1e-5)


@both
def test_without_consent_the_filament_stays_off(kind):
    with bench(kind) as (head, make), opened(make(filament=False)) as driver:
        assert "set filament = true" in next_scan(driver).fault
    assert head.lightings == 0


@both
@pytest.mark.parametrize("when", ["lighting", "scanning"])
def test_a_trip_is_latched_until_reset(kind, when):
    with bench(kind) as (head, make):
        head.overpressure = when == "lighting"
        if when == "scanning":
            head.inject("trip")
        for _ in range(2):
            with opened(make()) as driver:
                assert "ionnose reset" in next_scan(driver).fault
            head.overpressure = False
        assert head.lightings == 1
        driver.context.memory.set(LATCH, None)
        with opened(make()) as driver:
            assert next_scan(driver).fault is None


@both
def test_a_mass_past_the_heads_range_is_named(kind):
    with bench(kind) as (_, make), pytest.raises(InputError, match="last_mass is 250"):
        make(last_mass=250).probe()


def test_a_skipped_reading_is_missing_and_a_stuck_valve_is_a_fault():
    with bench("mks") as (head, make), opened(make(valve_positions=(0,))) as driver:
        head.inject("skipped")
        head.inject("stuck valve")
        assert np.isnan(next_scan(driver).values).nonzero()[0].tolist() == [0]
        assert "the valve is at 1" in next_scan(driver).fault


def test_a_sensor_that_another_program_controls_is_left_alone():
    with bench("mks") as (head, make):
        head.taken = head.lit = True
        with pytest.raises(InstrumentError, match="refuses 'Control"), opened(make()):
            pass
        assert head.lit


def test_the_cirrus_valve_is_the_stream(tmp_path):
    with on_tcp(MksEmulator(lambda: GAS, scan_s=0.01)) as server:
        keys = {"host": "127.0.0.1", "port": server.port, "valve_positions": [2, 0], "valve_dwell_s": 0}
        config = load_config(write_config(tmp_path, a={"driver": "mks", "filament": True, **keys}))
        with Daemon(config), Client(config).subscribe(after=0) as labels:
            assert [result["stream"] for result in receive(labels, 3)] == ["valve-2", "valve-0", "valve-2"]
