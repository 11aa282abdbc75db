"""Positive and negative ions are different compounds, so a model knows one polarity."""

from collections.abc import Iterable

from ..errors import InputError, InvalidScanError
from ..scan import Scan


def shared_polarity(stated: Iterable[float | str | None]) -> str | None:
    """Return the one polarity that the training scans state, if any do."""
    polarities = set(stated) - {None}
    if len(polarities) > 1:
        raise InputError(
            "the scans are of both polarities, which see different ions. Train a model for each."
        )
    return str(polarities.pop()) if polarities else None


def check_polarity(scan: Scan, trained: str | None) -> None:
    """Raise ``InvalidScanError`` if the scan states another polarity than the one trained on."""
    polarity = scan.conditions.get("polarity", trained)
    if trained is not None and polarity != trained:
        raise InvalidScanError(f"the scan is of {polarity} ions, and the model of {trained} ones")
