import time

import pytest

from ionnose.daemon.times import format_ms, parse_ms
from ionnose.spectra.errors import InputError


@pytest.fixture
def berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.usefixtures("berlin")
@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("2026-01-05T09:30:12.250Z", "2026-01-05T09:30:12.250Z"),
        ("2026-01-05 09:30", "2026-01-05T08:30:00.000Z"),
        ("2026-07-05T09:30", "2026-07-05T07:30:00.000Z"),
        ("2026-10-25T02:30+01:00", "2026-10-25T01:30:00.000Z"),
    ],
)
def test_times_are_read_as_local_unless_they_say_otherwise(text, utc):
    assert format_ms(parse_ms(text)) == utc


@pytest.mark.usefixtures("berlin")
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/04/2026 10:00", "only one way"),
        ("2026-10-25T02:30", "clocks change"),
        ("2026-03-29T02:30", "clocks change"),
    ],
)
def test_an_ambiguous_time_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_ms(text)
