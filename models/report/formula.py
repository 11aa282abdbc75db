"""An evolved formula in terms that a person, or a spreadsheet, can work with."""

from typing import NamedTuple

from ..inference.model import Model
from ..predictors import Formula

_TRANSFORMS = {"none": "{0}", "sqrt": "SIGN({0}) * SQRT(ABS({0}))", "log": "LN(MAX({0}, 0) + {1:.8g})"}


class FormulaText(NamedTuple):
    """``cells`` says what to put in each cell that the ``spreadsheet`` formula reads."""

    plain: str
    spreadsheet: str
    cells: dict[str, str]


def formula_text(model: Model) -> FormulaText | None:
    """Write out a model's formula, if it has one. For a spreadsheet, the cells hold the published ``features``."""
    formula = model.task.predictor
    if not isinstance(formula, Formula):
        return None
    used = sorted({token for term in formula.terms for token in term if isinstance(token, int)})
    cells = {feature: f"A{row}" for row, feature in enumerate(used, 1)}
    if formula.loadings is None:
        names = [f"[{name}]" for name in model.features]
        contents = {cell: f"channel {model.features[feature]}" for feature, cell in cells.items()}
        inputs = {feature: _scaled_cell(model, feature, cell) for feature, cell in cells.items()}
    else:
        names = [f"PC{number}" for number in range(1, len(formula.lowest) + 1)]
        contents = {cell: names[feature] for feature, cell in cells.items()}
        inputs = cells
    clipped = [
        f"MEDIAN({low:.8g}, {inputs.get(feature)}, {high:.8g})"
        for feature, (low, high) in enumerate(zip(formula.lowest, formula.highest, strict=True))
    ]
    return FormulaText(formula.text(names), "=" + formula.text(clipped, digits=8), contents)


def _scaled_cell(model: Model, feature: int, cell: str) -> str:
    """Return the spreadsheet expression that transforms and scales a cell as the chain does its feature."""
    scaler = model.chain.levels
    channel = model.selected[feature]
    transformed = _TRANSFORMS[scaler.transform].format(cell, scaler.log_floor)
    return f"({transformed} - ({scaler.centre[channel]:.8g})) / {scaler.spread[channel]:.8g}"
