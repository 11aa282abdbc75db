import pytest

from ionnose.daemon.control.reference_table import read_references
from ionnose.spectra.errors import InputError


def read(folder, text):
    (folder / "hplc.csv").write_text(text, encoding="utf-8")
    return read_references(folder / "hplc.csv")


@pytest.mark.parametrize(
    "cell",
    [
        "<LOD",
        "< 0.05",
        "<0,05",
        "≤ LOQ",
        ">ULOQ",
        "n.d.",
        "ND",
        "n. a.",
        "n/a",
        "BLQ",
        "below LOD",
        "-",
        "#DIV/0!",
    ],
)
def test_a_cell_without_a_number_is_passed_over_with_a_note(tmp_path, cell):
    values, notes = read(tmp_path, f"time;ethanol;od\n2026-01-05 09:30;{cell};-1.5\n2026-01-05 10:30;2;\n")
    assert [(value.quantity, value.value) for value in values] == [("od", -1.5), ("ethanol", 2)]
    assert notes == [f"{cell!r} is no number, so ethanol is passed over on line 2."]


@pytest.mark.parametrize("cell", ["1.2.3", "l2", "12 g/L", "-1-"])
def test_a_mistyped_number_is_refused(tmp_path, cell):
    with pytest.raises(InputError, match=r"line 2, column 2 \(ethanol\)"):
        read(tmp_path, f"time,ethanol\n2026-01-05 09:30,{cell}\n")


def test_the_vessel_and_the_batch_go_with_each_value(tmp_path):
    (value,), _ = read(
        tmp_path, "Sample ID,Reactor,Batch No.,Injection,Time,od\n7,2,L-1,1,2026-01-05 09:30Z,4\n"
    )
    assert value == ("od", "2026-01-05T09:30:00.000Z", 4, "2", "L-1")


@pytest.mark.parametrize(
    ("cell", "other", "is_kept"),
    [
        ("-999", 500, False),
        ("-99.9", -0.1, False),
        ("9999.0", 20, False),
        ("-99", -80, True),
        ("999", 800, True),
    ],
)
def test_nines_unlike_the_other_values_stand_for_a_missing_one(tmp_path, cell, other, is_kept):
    values, notes = read(tmp_path, f"time,redox\n2026-01-05 09:30,{other}\n2026-01-05 10:30,{cell}\n")
    assert len(values) == 1 + is_kept
    assert any("missing value, so redox is passed over on line 3" in note for note in notes) != is_kept
