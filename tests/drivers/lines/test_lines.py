import numpy as np
import pytest
from driving import HastyClock, next_scan, opened

from ionnose.drivers.base import Context, InstrumentError
from ionnose.drivers.lines.driver import LinesSettings, SerialLines, parse_line
from ionnose.drivers.lines.emulator import LinesEmulator
from ionnose.drivers.simulation.server import on_pty, on_tcp


def lines(server, **keys):
    settings = {"port": server.url, "technique": "ms", "first": 28, "last": 30, "points": 3} | keys
    return SerialLines(LinesSettings(**settings), Context(HastyClock()))


@pytest.mark.parametrize(
    "line", [b"1.5,2,-3e-2", b" 1.5  2 -0.03", b"1,5;2;-0,03;", b"1,5\t2\t-0,03", b"1.5, 2, -0.03,"]
)
def test_lines_in_any_common_spelling(line):
    assert parse_line(line, 3).tolist() == [1.5, 2, -0.03]


@pytest.mark.parametrize("serve", [on_pty, on_tcp])
def test_bad_lines_are_faults_and_good_ones_follow(serve):
    front_end = LinesEmulator(lambda: np.array([1.5, 2.25, 3.125]), scan_s=0.1)
    with serve(front_end) as server, opened(lines(server)) as driver:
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
        on_pty(LinesEmulator(list, scan_s=999)) as server,
        opened(lines(server, silence_s=0.2)) as driver,
        pytest.raises(InstrumentError, match="has sent nothing"),
    ):
        next_scan(driver)
