import pytest

from ionnose.cli.output.console import describe_result, print_rows

RESULT = {"status": "ok", "reason": None, "label": "lag", "confidence": 0.974}


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({}, "lag (97%)"),
        ({"values": {"ethanol": 12.345678}}, "lag (97%), ethanol 12.35"),
        (
            {"values": {"od": 9}, "quantities": {"od": {"status": "unknown", "reason": "far out"}}},
            "lag (97%), od 9 (unknown: far out)",
        ),
        ({"quantities": {"od": {"status": "invalid", "reason": "no 31"}}}, "lag (97%), od (invalid: no 31)"),
        ({"label": None, "value": 0.0, "interval": (-1, 1)}, "0 (90% interval -1 to 1)"),
        ({"status": "unknown", "reason": "44 is high"}, "unknown, nearest lag (97%): 44 is high"),
        ({"status": "invalid", "reason": "too short", "label": None}, "invalid: too short"),
        ({"status": "no-model", "label": None}, "no-model"),
    ],
)
def test_a_result_is_described_with_its_status_unless_that_is_ok(changes, text):
    assert describe_result(RESULT | changes) == text


def test_a_row_stays_on_one_line(capsys):
    print_rows([{"batch": "L-12", "stop": None, "note": "new\nlot"}], ("batch", "stop", "note"), json=False)
    assert capsys.readouterr().out == "batch  stop  note\nL-12         new lot\n"
