from datetime import UTC, date, datetime

import numpy as np
import pytest

from ionnose.spectra.errors import InputError
from ionnose.spectra.scan import Axis, Sample, Scan

AXIS = Axis.of_channels([28, 44])
VALID = {"values": np.ones(2), "axes": (AXIS,), "technique": "ms", "time": datetime(2024, 5, 1, tzinfo=UTC)}


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("values", [1.0, 2.0]),
        ("values", np.ones(3)),
        ("values", np.ones((1, 2))),
        ("values", np.array(["1", "2"])),
        ("axes", AXIS),
        ("axes", ()),
        ("axes", (np.arange(2.0),)),
        ("technique", ["ms"]),
        ("time", VALID["time"].replace(tzinfo=None)),
        ("time", date(2024, 5, 1)),
        ("time", "2024-05-01T00:00Z"),
    ],
)
def test_a_wrong_argument_of_a_scan_is_named(argument, value):
    with pytest.raises(InputError, match=f"^Scan: {argument} "):
        Scan(**VALID | {argument: value})


@pytest.mark.parametrize(
    ("argument", "values", "channels"),
    [("values", [1.0, 2.0], None), ("values", np.ones((2, 2)), None), ("channels", np.ones(2), ("28",))],
)
def test_a_wrong_argument_of_an_axis_is_named(argument, values, channels):
    with pytest.raises(InputError, match=f"^Axis: {argument} "):
        Axis("mz", "Th", values, channels)


def test_named_channels_may_have_their_positions_in_a_list():
    assert Axis("mz", "Th", [28, 44], ("28", "44")).values.max() == 44


@pytest.mark.parametrize("scans", [Scan(**VALID), "run.csv", None, [np.ones(2)], np.ones((3, 2))])
def test_a_sample_needs_a_collection_of_scans(scans):
    with pytest.raises(InputError, match=r"^Sample wort: scans "):
        Sample("wort", scans)


@pytest.mark.parametrize("lead_in", [-1, 0.5, None])
def test_the_lead_in_is_a_count(lead_in):
    with pytest.raises(InputError, match="lead_in"):
        Sample("wort", [Scan(**VALID)], lead_in=lead_in)


def test_a_sample_does_not_read_lazy_scans():
    scan = Scan(**VALID)
    assert list(Sample("wort", iter([scan])).scans) == [scan]
