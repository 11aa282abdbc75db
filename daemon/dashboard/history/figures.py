"""The numbers in a result that can be traced, each under an id such as ``value:ethanol``."""

from collections.abc import Iterable, Mapping
from typing import Any

STATUSES = ("ok", "no-model", "unknown", "invalid")
"""From the best to the worst. A status is traced as its place here, so the maximum of many is the worst."""

_GROUPS = {
    "value": "values",
    "probability": "probabilities",
    "offgas": "offgas",
    "feature": "features",
    "diagnostic": "diagnostics",
}
_SINGLE_FIGURES = ("confidence", "progress", "deviation", "drift")
_UNITS_BY_ENDING = {
    "_mmol_l_h": "mmol/L/h",
    "_mmol_l": "mmol/L",
    "_fraction": "mol/mol",
    "_ppm": "ppm",
    "_ms": "ms",
    "_s": "s",
}
_GASES = ("N2", "O2", "Ar", "CO2")


def numbers(result: Mapping[str, Any]) -> dict[str, float]:
    """Return a result's traceable numbers, with the statuses and intervals that go with them."""
    found = {"status": float(STATUSES.index(result["status"]))}
    for group, key in _GROUPS.items():
        for name, value in result.get(key, {}).items():
            found[f"{group}:{name}"] = value
    for name in _SINGLE_FIGURES:
        if result.get(name) is not None:
            found[f"figure:{name}"] = result[name]
    for name, estimate in result.get("quantities", {}).items():
        found[f"status:{name}"] = STATUSES.index(estimate["status"])
        if estimate["interval"]:
            found[f"low:{name}"], found[f"high:{name}"] = estimate["interval"]
    if "offgas" in result:
        found["offgas-status"] = STATUSES.index("unknown" if "offgas_warning" in result else "ok")
    return found


def columns(series_id: str) -> list[str]:
    """Name the numbers that a trace is drawn from: its value, its status, and the ends of any interval."""
    group, _, name = series_id.partition(":")
    if group == "value":
        return [series_id, f"status:{name}", f"low:{name}", f"high:{name}"]
    return [series_id, "offgas-status" if group == "offgas" else "status"]


def is_figure(series_id: str) -> bool:
    return series_id.partition(":")[0] in (*_GROUPS, "figure")


def describe(series_id: str) -> dict[str, str]:
    """A quantity's unit is part of the name that the lab gave it."""
    group, _, name = series_id.partition(":")
    unit = ""
    if group == "offgas" and name in _GASES:
        unit = "mol/mol"
    elif group in ("offgas", "diagnostic"):
        unit = next((unit for ending, unit in _UNITS_BY_ENDING.items() if name.endswith(ending)), "")
    return {"id": series_id, "name": name, "group": group, "unit": unit}


def catalogue(results: Iterable[Mapping[str, Any]]) -> list[dict[str, str]]:
    ids = dict.fromkeys(series_id for result in results for series_id in numbers(result))
    return [describe(series_id) for series_id in ids if is_figure(series_id)]
