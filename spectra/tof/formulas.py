"""Sum formulas for a measured m/z."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

from .ions import ELECTRON, ISOTOPES, KNOWN_IONS, exact_mz

_CARBON_13_A_CARBON = 0.0108
_SULFUR_34_A_SULFUR = 0.045
_MAX_MZ = 500


class Candidate(NamedTuple):
    formula: str
    error_ppm: float
    name: str | None


def candidates(
    mz: float, isotope_share: Callable[[float], float | None] | None = None, ppm: float = 10
) -> list[Candidate]:
    """Rank the formulas within five times ``ppm``, the expected error, by that error and by their isotopes.

    ``isotope_share`` gives the area found a number of Th above the peak, over the peak's own; or ``None``
    where too little could be seen to tell.
    """
    scored: dict[str, tuple[float, Candidate]] = {}
    for formula, rarity, carbons, sulfurs in _compositions(mz):
        error_ppm = 1e6 * (mz / exact_mz(formula) - 1)
        if abs(error_ppm) > 5 * ppm:
            continue
        score = (error_ppm / ppm) ** 2 + rarity
        for above, expected in (
            (1.00335, carbons * _CARBON_13_A_CARBON),
            (1.9958, sulfurs * _SULFUR_34_A_SULFUR),
        ):
            if expected and isotope_share and (found := isotope_share(above)) is not None:
                # Another ion may add to an isotope's peak, but nothing can take from it.
                misfit = (math.log(max(found / expected, 0.1)) / 0.25) ** 2
                score += min(misfit, 2) if found > expected else misfit
        scored.setdefault(formula, (score, Candidate(formula, round(error_ppm, 1), KNOWN_IONS.get(formula))))
    return [candidate for _, candidate in sorted(scored.values())]


def _compositions(mz: float) -> Iterator[tuple[str, float, int, int]]:
    """Return formulas of about this mass, each with a penalty for how seldom its kind is seen."""
    for formula in KNOWN_IONS:
        if "[" in formula or "C" not in formula or "I" in formula:
            yield formula, 0.0, 0, 0
    most_carbons = int(min(mz, _MAX_MZ) // 12)
    for c, n, o, s in product(range(1, most_carbons + 1), range(3), range(9), range(3)):
        rest = (
            mz
            + ELECTRON
            - sum(ISOTOPES[atom] * count for atom, count in zip("CNOS", (c, n, o, s), strict=True))
        )
        h = round(rest / ISOTOPES["H"])
        # A molecule has at most 2c + n + 2 hydrogens. The proton adds one, and a water of hydration two.
        if abs(rest - h * ISOTOPES["H"]) < 0.03 and c / 3 <= h <= 2 * c + n + 3 + 2 * bool(o) and o <= c + 2:
            formula = (
                "".join(
                    f"{atom}{count if count > 1 else ''}"
                    for atom, count in zip("CHNOS", (c, h, n, o, s), strict=True)
                    if count
                )
                + "+"
            )
            is_radical = (h + n) % 2 == 0
            yield formula, 0.0 if formula in KNOWN_IONS else 1.0 + n + 2 * s + 3 * is_radical, c, s
