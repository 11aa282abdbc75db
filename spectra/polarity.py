"""Positive and negative ions are different compounds, so a model knows one polarity."""

from collections.abc import Iterable

from .errors import InputError, InvalidScanError
from .scan import Sample, Scan


def shared_polarity(samples: Iterable[Sample]) -> str | None:
    """Return the one polarity that the training scans state, if any do. Raises ``InputError`` for both."""
    examples: dict[str, str] = {}
    for sample in samples:
        for scan in sample.scans:
            if "polarity" in scan.conditions:
                examples.setdefault(str(scan.conditions["polarity"]), sample.name)
    if len(examples) > 1:
        named = " and ".join(f"{name} is {polarity}" for polarity, name in examples.items())
        raise InputError(
            f"the scans are of both polarities, which see different ions. Train a model for each: {named}."
        )
    return next(iter(examples), None)


def check_polarity(scan: Scan, trained: str | None) -> None:
    """Raise ``InvalidScanError`` if the scan states another polarity than the one trained on."""
    polarity = scan.conditions.get("polarity", trained)
    if trained is not None and polarity != trained:
        raise InvalidScanError(f"the scan is of {polarity} ions, and the model of {trained} ones")
