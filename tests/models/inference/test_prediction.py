import pytest

from ionnose.models.inference.prediction import Prediction, vote

CUT = Prediction("invalid", "cut")


def predicted(status, a):
    reason = None if status == "ok" else "odd"
    probabilities = {"a": a, "b": 1 - a}
    return Prediction(status, reason, "a" if a > 0.5 else "b", max(a, 1 - a), probabilities)


def test_only_ok_scans_count_in_an_ok_vote():
    joined = vote([CUT, predicted("unknown", 0.0), *[predicted("ok", 0.25), predicted("ok", 1.0)] * 2])
    assert (joined.status, joined.label, joined.confidence) == ("ok", "a", 0.625)
    assert joined.reason == "left out: 1 of 6 scans unknown: odd; 1 of 6 scans invalid: cut"


def test_an_unknown_value_does_not_move_an_ok_mean():
    usual = Prediction("ok", value=10.0, interval=(9.0, 11.0))
    assert vote([usual, usual]) == usual
    joined = vote([usual, usual, Prediction("unknown", "odd", value=120.0, interval=(119.0, 121.0))])
    assert (joined.status, joined.value, joined.interval) == ("ok", 10, (9, 11))


@pytest.mark.parametrize(
    ("ok", "unknown", "invalid", "status"),
    [(1, 1, 0, "unknown"), (1, 0, 1, "unknown"), (3, 1, 1, "unknown"), (1, 0, 2, "invalid")],
)
def test_a_sample_with_many_doubtful_scans_is_not_ok(ok, unknown, invalid, status):
    scans = [predicted("ok", 1.0)] * ok + [predicted("unknown", 1.0)] * unknown + [CUT] * invalid
    assert vote(scans).status == status


def test_scans_that_all_fail_alike_give_their_reason():
    assert vote([CUT, CUT]) == CUT
    assert vote([]) == Prediction("invalid", "it holds no scans")
