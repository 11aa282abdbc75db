import msgspec
import specimens

from ionnose.models.recipe import Recipe
from ionnose.models.training import train

PLAIN = Recipe(method="lda", select="none")


def test_an_outlier_is_named_and_removed_only_on_request():
    rows = specimens.samples()
    rows[4].scans[0].values[20:] *= 9
    kept, removed = (
        train(rows, msgspec.structs.replace(PLAIN, remove_outliers=remove), validate=False)
        for remove in (False, True)
    )
    assert kept.training.outliers == removed.training.outliers == ("beer1",)
    others = train(rows[:4] + rows[5:], PLAIN, validate=False)
    assert removed.model.predict(rows[0]) == others.model.predict(rows[0]) != kept.model.predict(rows[0])
    assert removed.model.predict(rows[4]).status == "unknown"
    assert train(specimens.samples(), PLAIN, validate=False).training.outliers == ()
