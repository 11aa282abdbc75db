import io

import numpy as np
import pytest

from ionnose.drivers.files import read_samples, read_scans
from ionnose.spectra.errors import InputError


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("label,4,44\na,1,2\n")
    return path


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("colour", "red"),
        ("label_column", 3),
        ("label_column", "absent"),
        ("group_column", ["label"]),
        ("ignore_column", "44"),
        ("ignore_column", [44]),
        ("ignore_column", ["absent"]),
        ("channel_column", 44),
        ("transpose", "no"),
        ("transpose", np.ones(2)),
        ("label_case", "lower"),
        ("decimal", np.ones(2)),
        ("encoding", 1252),
        ("encoding", "hex"),
        ("encoding", "undefined"),
        ("sheet", 0),
        ("dates", "ymd"),
        ("repeated_hour", 2),
    ],
)
def test_a_wrong_option_is_named(table, key, value):
    with pytest.raises(InputError) as caught:
        read_samples(table, **{key: value})
    assert key in str(caught.value).replace(str(table), "")


def test_a_misspelt_option_gets_a_suggestion(table):
    with pytest.raises(InputError, match=r"no option label_col. Did you mean label_column"):
        read_samples(table, label_col="label")


def test_read_scans_refuses_options(table):
    with pytest.raises(InputError, match=r"got decimal. Use read_samples"):
        read_scans(table, decimal=",")


@pytest.mark.parametrize("read", [read_samples, read_scans])
@pytest.mark.parametrize("path", [None, 3, b"t.csv", ["t.csv"], io.StringIO(), "t\0.csv"])
def test_a_wrong_path_is_named(read, path):
    with pytest.raises(InputError, match=r"^path is "):
        read(path)


@pytest.mark.parametrize("headers", [["44"], ("44",), {"44"}])
def test_any_collection_of_headers_and_a_path_as_text_are_accepted(table, headers):
    (sample,) = read_samples(str(table), ignore_column=headers, transpose=0)
    assert sample.scans[0].values.tolist() == [1]
