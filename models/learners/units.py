"""Units that bring data near 1, for libraries whose tolerances and penalties are absolute."""

import numpy as np

from ...spectra.scan import Floats
from .scatter import varying_channels


def decade_unit(values: Floats) -> float:
    """Return the power of ten nearest to the RMS deviation of the columns that vary, or 1 if none does.

    It is 1 for standardised data, and follows a change of prefix, as from amperes to picoamperes, exactly.
    """
    columns = values.reshape(len(values), -1)
    varying = varying_channels(columns)
    if not len(varying):
        return 1.0
    deviation = np.sqrt(columns.var(axis=0)[varying].mean())
    return float(10 ** np.round(np.log10(deviation)))


def binary_units(X: Floats) -> Floats:
    """Return a power of two near each column's range. Dividing by it rounds nothing."""
    _, exponents = np.frexp(np.ptp(X, axis=0))
    units: Floats = np.ldexp(1.0, exponents)
    return units
