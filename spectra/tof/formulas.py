"""Sum formulas for a measured m/z.

Thresholds for which no source is given are empirical.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

from .ions import ELECTRON, ISOTOPES, KNOWN_IONS, exact_mz

# Natural abundances, relative to the main isotope.
_CARBON_13_PER_CARBON = 0.0108
_SULFUR_34_PER_SULFUR = 0.045
# Bounds the number of carbons that are tried.
_MAX_MZ = 500
# How much heavier each is than the main isotope.
_CARBON_13_OFFSET_TH = 1.00335
_SULFUR_34_OFFSET_TH = 1.9958
# The scatter expected in the logarithm of an isotope ratio, and bounds on the penalty to either side.
_ISOTOPE_LOG_SD = 0.25
_MIN_ISOTOPE_RATIO = 0.1
_MAX_EXCESS_PENALTY = 2
# A coarse filter, ahead of the exact one in ppm.
_MASS_TOLERANCE_TH = 0.03


class Candidate(NamedTuple):
    formula: str
    error_ppm: float
    name: str | None


def candidates(
    mz: float, isotope_ratio: Callable[[float], float | None] | None = None, ppm: float = 10
) -> list[Candidate]:
    """Rank the formulas within five times ``ppm``, the expected error, by that error and by their isotopes.

    ``isotope_ratio`` gives the area found a number of Th above the peak, over the peak's own; or ``None``
    where too little could be seen to tell.
    """
    scored: dict[str, tuple[float, Candidate]] = {}
    for formula, rarity, carbons, sulfurs in _compositions(mz):
        error_ppm = 1e6 * (mz / exact_mz(formula) - 1)
        if abs(error_ppm) > 5 * ppm:
            continue
        score = (error_ppm / ppm) ** 2 + rarity
        for above, expected in (
            (_CARBON_13_OFFSET_TH, carbons * _CARBON_13_PER_CARBON),
            (_SULFUR_34_OFFSET_TH, sulfurs * _SULFUR_34_PER_SULFUR),
        ):
            found = isotope_ratio(above) if expected and isotope_ratio else None
            if found is not None:
                # Another ion may add to an isotope's peak, but nothing can take from it.
                penalty = (math.log(max(found / expected, _MIN_ISOTOPE_RATIO)) / _ISOTOPE_LOG_SD) ** 2
                score += min(penalty, _MAX_EXCESS_PENALTY) if found > expected else penalty
        candidate = Candidate(formula, round(error_ppm, 1), KNOWN_IONS.get(formula))
        scored.setdefault(formula, (score, candidate))
    return [candidate for _, candidate in sorted(scored.values())]


def _cation_formula(counts: dict[str, int]) -> str:
    terms = (atom if count == 1 else f"{atom}{count}" for atom, count in counts.items() if count)
    return "".join(terms) + "+"


def _compositions(mz: float) -> Iterator[tuple[str, float, int, int]]:
    """Yield formulas of about this mass, each with a penalty for its rarity, its carbons and its sulfurs."""
    for formula in KNOWN_IONS:
        if "[" in formula or "C" not in formula or "I" in formula:
            yield formula, 0.0, 0, 0
    max_carbons = int(min(mz, _MAX_MZ) // 12)
    for c, n, o, s in product(range(1, max_carbons + 1), range(3), range(9), range(3)):
        heavy_atoms = sum(ISOTOPES[atom] * count for atom, count in zip("CNOS", (c, n, o, s), strict=True))
        rest = mz + ELECTRON - heavy_atoms
        h = round(rest / ISOTOPES["H"])
        if abs(rest - h * ISOTOPES["H"]) >= _MASS_TOLERANCE_TH:
            continue
        # A molecule has at most 2c + n + 2 hydrogens. The proton adds one, and a water of hydration two.
        max_hydrogens = 2 * c + n + 3 + (2 if o else 0)
        if c / 3 <= h <= max_hydrogens and o <= c + 2:
            formula = _cation_formula({"C": c, "H": h, "N": n, "O": o, "S": s})
            is_radical = (h + n) % 2 == 0
            rarity = 1.0 + n + 2 * s + (3 if is_radical else 0)
            yield formula, 0.0 if formula in KNOWN_IONS else rarity, c, s
