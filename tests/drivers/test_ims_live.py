import numpy as np
import pytest
from driving import HastyClock, next_scan, opened
from ims_runs import STATES

from ionnose.drivers.base import Context, InstrumentError
from ionnose.drivers.lines.driver import LinesSettings, SerialLines, parse_line
from ionnose.drivers.lines.emulator import LinesEmulator
from ionnose.drivers.scope.driver import ScopeSettings, ScpiScope
from ionnose.drivers.scope.emulator import ScopeEmulator
from ionnose.drivers.simulation import DriftTube
from ionnose.drivers.simulation.server import on_pty, on_tcp

SPECTRUM = DriftTube(0).scan(STATES[2])


def scope(host, **keys):
    return ScpiScope(ScopeSettings(**{"port": host.url, "sweeps": 4} | keys), Context(HastyClock()))


def lines(host, **keys):
    settings = {"port": host.url, "technique": "ms", "first": 28, "last": 30, "points": 3} | keys
    return SerialLines(LinesSettings(**settings), Context(HastyClock()))


@pytest.fixture
def rigol():
    return ScopeEmulator(lambda: SPECTRUM, sweep_s=0.01)


def test_averaging_sweeps_beats_the_eight_bits(rigol):
    with (
        on_tcp(rigol) as host,
        opened(scope(host, sweeps=25, volts_per_amp=1e9, pressure_kpa=99.0)) as driver,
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
def test_a_spoiled_sweep_is_a_fault_and_the_next_scan_is_right(rigol, spoil, reason):
    spoil(rigol)
    with on_tcp(rigol) as host, opened(scope(host)) as driver:
        assert reason in next_scan(driver).fault
        rigol.gate, rigol.volts_a_level = True, 0.01
        np.testing.assert_allclose(next_scan(driver).values, SPECTRUM.values, atol=0.02)


def test_our_driver_reads_the_labmcp_simulator():
    from labmcp_rigol_scope.simulator import RigolScopeSimulator

    simulator = RigolScopeSimulator()

    class Outside:
        def exchange(self, received, _now_s):
            return simulator.handle_bytes(received) if received else b""

    with on_tcp(Outside()) as host, opened(scope(host, sweeps=2, trigger_channel=1)) as driver:
        scan = next_scan(driver)
    times_s = scan.axes[0].values / 1000
    shown = [simulator.displayed(1, time_s, simulator.rng) for time_s in times_s]
    assert (scan.fault, len(shown)) == (None, 1200)
    assert np.median(np.abs(scan.values - shown)) < 0.03 * np.ptp(shown)


@pytest.mark.parametrize(
    "line", [b"1.5,2,-3e-2", b" 1.5  2 -0.03", b"1,5;2;-0,03;", b"1,5\t2\t-0,03", b"1.5, 2, -0.03,"]
)
def test_lines_in_any_common_spelling(line):
    assert parse_line(line, 3).tolist() == [1.5, 2, -0.03]


@pytest.mark.parametrize("serve", [on_pty, on_tcp])
def test_bad_lines_are_faults_and_good_ones_follow(serve):
    front_end = LinesEmulator(lambda: np.array([1.5, 2.25, 3.125]), scan_s=0.1)
    with serve(front_end) as host, opened(lines(host)) as driver:
        next_scan(driver)
        front_end.inject("short line")
        front_end.inject("garble")
        scans = [next_scan(driver) for _ in range(4)]
    assert [scan.fault for scan in scans if scan.fault] == [
        "the line holds 2 values, not 3",
        "the line holds something that is not a number",
    ]
    assert (scans[-1].values.tolist(), scans[-1].axes[0].channels) == ([1.5, 2.25, 3.125], ("28", "29", "30"))


def test_a_silent_front_end_is_reported():
    with (
        on_pty(LinesEmulator(list, scan_s=999)) as host,
        opened(lines(host, silence_s=0.2)) as driver,
        pytest.raises(InstrumentError, match="has sent nothing"),
    ):
        next_scan(driver)
