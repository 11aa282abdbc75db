"""Off-gas figures as a model's channels.

They travel in a scan's conditions, so that a stored scan is all that it takes to recompute its result.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import get_args

import numpy as np

from ..errors import InvalidScanError
from ..recipe import OffGasInput
from ..scan import Axis, Scan

_DOUBT = "offgas_doubt"


class OutsideBatchError(InvalidScanError):
    """Nothing is wrong with the scan, but there are no totals outside a batch."""


def attach(scan: Scan, figures: Mapping[str, float], doubt: str | None) -> Scan:
    """Return the scan with the figures that a model can use, and the reason to doubt them, if any."""
    conditions = {key: value for key, value in scan.conditions.items() if key != _DOUBT}
    conditions |= {name: figures[name] for name in get_args(OffGasInput) if name in figures}
    if doubt:
        conditions[_DOUBT] = doubt
    return replace(scan, conditions=conditions)


def doubt(scan: Scan) -> str | None:
    reason = scan.conditions.get(_DOUBT)
    return reason if isinstance(reason, str) else None


def as_channels(scan: Scan, names: tuple[str, ...]) -> Scan:
    """Return a scan of these figures, from the conditions or else from a table's columns of those names."""
    columns = dict(zip(scan.axes[0].channels or (), scan.values.tolist(), strict=False))
    figures = columns | dict(scan.conditions)
    if missing := [name for name in names if name not in figures]:
        if reason := doubt(scan):
            raise InvalidScanError(reason)
        raise OutsideBatchError(f"the model needs {missing[0]}, which this scan lacks. Is a batch running?")
    values = np.array([figures[name] for name in names], dtype=np.float64)
    return replace(scan, values=values, axes=(_axis(names),), technique="table", unit="")


@lru_cache(maxsize=16)
def _axis(names: tuple[str, ...]) -> Axis:
    return Axis.of_channels(names)
