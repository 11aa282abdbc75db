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
    formula, levels = model.task.predictor, model.chain.levels
    if not isinstance(formula, Formula):
        return None
    used = sorted({token for term in formula.terms for token in term if isinstance(token, int)})
    cells = {at: f"A{row}" for row, at in enumerate(used, 1)}
    if formula.loadings is None:
        names = [f"[{name}]" for name in model.features]
        contents = {cell: f"channel {model.features[at]}" for at, cell in cells.items()}
        for at, cell in cells.items():
            channel = model.selected[at]
            transformed = _TRANSFORMS[levels.transform].format(cell, levels.log_floor)
            cells[at] = f"({transformed} - ({levels.centre[channel]:.8g})) / {levels.spread[channel]:.8g}"
    else:
        names = [f"PC{number}" for number in range(1, len(formula.lowest) + 1)]
        contents = {cell: names[at] for at, cell in cells.items()}
    bounded = [
        f"MEDIAN({low:.8g}, {cells.get(at)}, {high:.8g})"
        for at, (low, high) in enumerate(zip(formula.lowest, formula.highest, strict=True))
    ]
    return FormulaText(formula.text(names), "=" + formula.text(bounded, digits=8), contents)
