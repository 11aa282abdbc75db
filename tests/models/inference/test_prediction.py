from ionnose.models.inference.prediction import Prediction, vote


def test_invalid_scans_abstain_from_a_vote():
    def predicted(status, a):
        return Prediction(
            status,
            label="a" if a > 0.5 else "b",
            confidence=max(a, 1 - a),
            probabilities={"a": a, "b": 1 - a},
        )

    joined = vote(
        [Prediction("invalid", "cut"), predicted("ok", 0.25), predicted("ok", 1.0), predicted("unknown", 1.0)]
    )
    assert (joined.status, joined.label, joined.confidence) == ("ok", "a", 0.75)
    assert (
        vote([predicted("unknown", 1.0), predicted("unknown", 1.0), predicted("ok", 1.0)]).status == "unknown"
    )
    assert vote([Prediction("invalid", "cut")]) == Prediction("invalid", "cut")
