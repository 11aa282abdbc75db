import re
from dataclasses import replace

import pytest
import specimens

from ionnose.models.recipe import Recipe
from ionnose.models.training import train
from ionnose.spectra.errors import InputError


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ([replace(row, target=3.0) for row in specimens.blends()], {}, "the target is constant: 3"),
        (specimens.blends()[:4], {}, "needs six or more"),
        ([replace(specimens.blends()[0], target=None), *specimens.blends()[1:]], {}, "blend0 has no target"),
        (specimens.blends(), {"method": "svm"}, "Use one of: auto, pls, mlp, rbf, gp"),
        (specimens.samples(), {"method": "gp"}, "have labels, which method gp cannot learn"),
    ],
)
def test_what_cannot_be_learned_is_refused(rows, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        train(rows, Recipe(**keys))
