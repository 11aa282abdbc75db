import numpy as np
import pytest

from ionnose.models.predictors.formula import Formula


@pytest.mark.parametrize("term", [("add",), (0, 0), (5,), (0, "__import__")])
def test_a_stored_formula_that_is_no_expression_is_refused(term):
    with pytest.raises(ValueError, match="bad formula"):
        Formula((term,), (1.0,), 0.0, np.zeros(2), None, np.zeros(2), np.ones(2))
