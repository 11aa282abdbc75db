import time

import pytest

from ionnose.daemon.control.reference_table import read_references
from ionnose.daemon.times import format_ms, parse_end_ms, parse_ms
from ionnose.drivers.files.tables.options import TableOptions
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
        *(
            (text, "2026-01-15T08:30:00.000Z")
            for text in (
                *("15.01.2026 09:30", "15/01/2026 9:30", "1/15/2026 9:30 AM", "2026/01/15 09:30:00"),
                *(
                    "15 Jan 2026 09:30",
                    "January 15, 2026 9:30 am",
                    "15-Jan-26 09:30",
                    "15 Jan 2026 10:30 GMT+2",
                ),
            )
        ),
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
        ("Jan 2026", "only one way"),
        ("09:30", "only one way"),
        ("15 Jan 2026 09:30 CST", "only one way"),
        ("2026-10-25T02:30", "clocks change"),
        ("2026-03-29T02:30", "clocks change"),
    ],
)
def test_an_ambiguous_time_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_ms(text)


@pytest.mark.usefixtures("berlin")
def test_reference_values_take_a_date_and_a_time_and_the_repeated_hour_by_option(tmp_path):
    (path := tmp_path / "hplc.csv").write_text(
        "HPLC\nDate;Time;Ethanol\n03/10/2026;12:00;1,5\n25/10/2026;02:30;2\n"
    )
    with pytest.raises(InputError, match=r"line 4.*--repeated-hour"):
        read_references(path)
    assert read_references(path, TableOptions(repeated_hour="second")).values == [
        ("Ethanol", "2026-10-03T10:00:00.000Z", 1.5, None, None),
        ("Ethanol", "2026-10-25T01:30:00.000Z", 2, None, None),
    ]


@pytest.mark.usefixtures("berlin")
@pytest.mark.parametrize("text", ["2026-10-25", "20261025", "25.10.2026", "25 Oct 2026", "October 25, 2026"])
def test_a_date_alone_ends_with_its_local_day_even_one_of_25_hours(text):
    assert format_ms(parse_end_ms(text)) == "2026-10-25T22:59:59.999Z"


@pytest.mark.parametrize("text", ["2026-01-05 00:00", "2026-01-05T00", "20260105T0000Z", "5 Jan 2026 12 am"])
def test_an_end_at_midnight_stays_there(text):
    assert parse_end_ms(text) == parse_ms(text)
