"""Rules that load, but are unlikely to do what was meant."""

import difflib
from collections.abc import Collection, Iterator

import numpy as np

from ...spectra.channels import channel_mz, channel_name
from ...spectra.ms.gas_totals import FIGURES, RATES
from ...spectra.ms.gases import KEY_MASSES
from ..config.monitoring import Monitoring
from .offgas import FIGURE_NAMES

_OFFGAS_FIGURES = (*RATES, "rq", *KEY_MASSES, *FIGURE_NAMES.values(), *FIGURES)
# A judgement: a slip of a letter or two is closer than this, and a diagnostic of another name is not.
_MIN_LIKENESS = 0.8


def doubts(settings: Monitoring, model_names: Collection[str]) -> Iterator[str]:
    """Yield a sentence on each doubtful rule. ``model_names`` are the models' quantities and channels.

    Diagnostics are not known before a scan, so a name is doubted only if it is close to one that is known.
    """
    known = [*(_OFFGAS_FIGURES if settings.offgas else ()), *model_names]
    for name, rule in settings.alarms.items():
        if rule.above is not None and rule.below is not None and rule.above <= rule.below:
            yield (
                f"alarms.{name} is always raised, since any value is above {rule.above:g} or below "
                f"{rule.below:g}. To keep a value in a range, give its top as above and its bottom as below."
            )
        if rule.value is None or rule.value in known or channel_name(rule.value) in model_names:
            continue
        is_mass = np.isfinite(channel_mz(channel_name(rule.value)))
        if not is_mass and (meant := _closest(rule.value, known)):
            yield f"alarms.{name}.value is {rule.value!r}, which is no known figure. Did you mean {meant}?"


def _closest(given: str, known: Collection[str]) -> str | None:
    by_folded = {name.casefold(): name for name in known}
    folded = given.casefold()
    with_unit = [name for name in by_folded if f"{name}_".startswith(f"{folded}_")]
    close = with_unit or difflib.get_close_matches(folded, by_folded, n=1, cutoff=_MIN_LIKENESS)
    return by_folded[close[0]] if close else None
