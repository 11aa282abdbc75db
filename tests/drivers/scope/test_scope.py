import numpy as np
import pytest
from driving import HastyClock, next_scan, opened
from ims_runs import STATES

from ionnose.drivers.base import Context
from ionnose.drivers.scope.driver import ScopeSettings, ScpiScope
from ionnose.drivers.scope.emulator import ScopeEmulator
from ionnose.drivers.simulation import DriftTube
from ionnose.drivers.simulation.server import on_tcp

SPECTRUM = DriftTube(0).scan(STATES[2])


def scope(server, **keys):
    return ScpiScope(ScopeSettings(**{"port": server.url, "sweeps": 4} | keys), Context(HastyClock()))


@pytest.fixture
def rigol():
    return ScopeEmulator(lambda: SPECTRUM, sweep_s=0.01)


def test_averaging_sweeps_beats_the_eight_bits(rigol):
    with (
        on_tcp(rigol) as server,
        opened(scope(server, sweeps=25, volts_per_amp=1e9, pressure_kpa=99.0)) as driver,
    ):
        scan = next_scan(driver)
    assert (scan.fault, scan.unit, scan.conditions) == (None, "A", {"pressure_kpa": 99, "sweeps": 25})
    np.testing.assert_allclose(scan.axes[0].values, SPECTRUM.axes[0].values, atol=1e-6)
    assert np.std(scan.values * 1e9 - SPECTRUM.values) < rigol.volts_a_level / 6


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda rigol: rigol.inject("short block"), "bytes in"),
        (lambda rigol: rigol.inject("long block"), "longer than its header"),
        (lambda rigol: setattr(rigol, "gate", False), "no gate pulse"),
        (lambda rigol: setattr(rigol, "volts_a_level", 0.0005), "off the screen"),
    ],
    ids=["short", "long", "no gate", "clipped"],
)
def test_a_damaged_sweep_is_a_fault_and_the_next_scan_is_right(rigol, spoil, reason):
    spoil(rigol)
    with on_tcp(rigol) as server, opened(scope(server)) as driver:
        assert reason in next_scan(driver).fault
        rigol.gate, rigol.volts_a_level = True, 0.01
        np.testing.assert_allclose(next_scan(driver).values, SPECTRUM.values, atol=0.02)


def test_our_driver_reads_the_labmcp_simulator():
    from labmcp_rigol_scope.simulator import RigolScopeSimulator

    simulator = RigolScopeSimulator()

    class Outside:
        def exchange(self, received, _now_s):
            return simulator.handle_bytes(received) if received else b""

    with on_tcp(Outside()) as server, opened(scope(server, sweeps=2, trigger_channel=1)) as driver:
        scan = next_scan(driver)
    times_s = scan.axes[0].values / 1000
    shown = [simulator.displayed(1, time_s, simulator.rng) for time_s in times_s]
    assert (scan.fault, len(shown)) == (None, 1200)
    assert np.median(np.abs(scan.values - shown)) < 0.03 * np.ptp(shown)
