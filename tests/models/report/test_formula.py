import numpy as np
import pytest
import specimens

from ionnose.models.recipe import GeneticSettings, Recipe
from ionnose.models.report.formula import formula_text
from ionnose.models.training import train


def test_the_spreadsheet_formula_gives_the_models_value():
    settings = GeneticSettings(inputs="masses", operators="nonlinear", runs=2, node_penalty=0.0005)
    model = train(specimens.blends(), Recipe(method="gp", gp=settings), validate=False).model
    prediction, text = model.predict(specimens.blends(seed=1)[7]), formula_text(model)
    functions = {
        "SQRT": np.sqrt,
        "ABS": abs,
        "SIGN": np.sign,
        "LN": np.log,
        "EXP": np.exp,
        "SIN": np.sin,
        "COS": np.cos,
    }
    functions |= {"TAN": np.tan, "MIN": min, "MAX": max, "MEDIAN": lambda *three: sorted(three)[1]}
    cells = {cell: prediction.features[content.split()[1]] for cell, content in text.cells.items()}
    assert eval(text.spreadsheet[1:].replace("^", "**"), functions | cells) == pytest.approx(
        prediction.value, rel=1e-4
    )
