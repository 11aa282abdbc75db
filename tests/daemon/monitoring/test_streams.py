from dataclasses import replace

import pytest
from specimens import scans_of

from ionnose.daemon.config.monitoring import StreamSettings
from ionnose.daemon.monitoring.streams import Streams
from ionnose.daemon.times import now_ms
from ionnose.drivers.base import Memory

HOUR = 3_600_000
YEAR = 8760
FILE = replace(scans_of("air")[0], conditions={"file": "run.csv"})


@pytest.mark.parametrize(
    ("requests", "hour", "expected"),
    [
        ([(-3, "b"), (-1, "c")], -4, "a"),
        ([(-3, "b"), (-1, "c")], -2, "b"),
        ([(-3, "b"), (-1, "c")], 0, "c"),
        ([(-3, "gone"), (-1, "c")], -2, None),
        ([(-3, "b"), (YEAR, "c")], 0, "c"),
        ([(-3, "b"), (YEAR, "c"), (-1, "a")], -2, "c"),
        ([(-3, "b"), (YEAR, "c"), (-1, "a")], 0, "a"),
        ([(-3, "b"), (YEAR, "c"), (-2, "c"), (-1, "b")], 0, "b"),
        ([(-3, "b"), (-YEAR, "c")], 0, "c"),
    ],
)
def test_a_file_gets_the_stream_of_its_time_even_after_a_wrong_clock(requests, hour, expected):
    now = now_ms()
    streams = Streams(StreamSettings(("a", "b", "c"), "request"), Memory())
    streams.add_requests((now + at * HOUR, name) for at, name in requests)
    assert streams.of(FILE, now + hour * HOUR) == (expected, False)
