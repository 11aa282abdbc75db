"""Periodic pick-up, from pumps, fans and the mains, found among the components of many spectra (Guamán).

Thresholds for which no source is given are empirical.
"""

import warnings
from typing import Literal

import numpy as np

from ..numerics.peaks import TINY
from ..scan import Floats

_MAX_COMPONENTS = 12
# A slower wave is the polynomial baseline's business.
_MIN_CYCLES = 2.0
# The fraction of a component that one sinusoid must explain. That of a peak is a few per cent.
_MIN_PERIODIC_FRACTION = 0.5
# Zero padding, with which the FFT places a frequency to 1/16 cycle before it is refined.
_PADDING = 16
# Frequencies closer than this are one pick-up, seen in two components.
_MIN_SEPARATION_CYCLES = 0.5
_SEARCH_CYCLES = 0.25


def pickup_cycles(spectra: Floats, method: Literal["pca", "ica", "none"]) -> Floats:
    """Return the frequency of each pick-up, in cycles a spectrum.

    Guamán rebuilds the spectra from the other components, which would also erase any compound that training
    never saw. Keeping only the frequencies lets each later spectrum be fitted for amplitude and phase.
    """
    if method == "none":
        return np.empty(0)
    components = np.linalg.svd(spectra - spectra.mean(axis=0), full_matrices=False)[2]
    components = components[: min(_MAX_COMPONENTS, len(spectra) - 1)]
    if method == "ica" and len(components) > 1:
        components = _independent(components)
    found: list[float] = []
    for cycles, fraction in sorted(map(_strongest_wave, components), key=lambda wave: -wave[1]):
        is_new = all(abs(cycles - other) > _MIN_SEPARATION_CYCLES for other in found)
        if fraction > _MIN_PERIODIC_FRACTION and cycles >= _MIN_CYCLES and is_new:
            found.append(cycles)
    return np.array(sorted(found))


def waves(cycles: Floats, points: int) -> Floats:
    """Return a cosine and a sine of each frequency, as columns."""
    phase = 2 * np.pi * np.outer(np.arange(points) / points, cycles)
    return np.hstack([np.cos(phase), np.sin(phase)])


def _independent(components: Floats) -> Floats:
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        # Components of Gaussian noise have no best rotation, so they never settle. The others do.
        warnings.simplefilter("ignore", ConvergenceWarning)
        sources: Floats = FastICA(random_state=0).fit_transform(components.T).T
    return sources


def _strongest_wave(component: Floats) -> tuple[float, float]:
    """Return the frequency of the sinusoid that fits best, and the fraction of variance that it explains."""
    from scipy.optimize import minimize_scalar

    centred = component - component.mean()
    coarse = np.abs(np.fft.rfft(centred, _PADDING * len(centred))).argmax() / _PADDING

    def unexplained(cycles: float) -> float:
        design = np.column_stack([waves(np.array([cycles]), len(centred)), np.ones(len(centred))])
        residual = centred - design @ np.linalg.lstsq(design, centred)[0]
        return float(residual @ residual / max(centred @ centred, TINY))

    bounds = (max(coarse - _SEARCH_CYCLES, 0), coarse + _SEARCH_CYCLES)
    best = minimize_scalar(unexplained, bounds=bounds, method="bounded")
    return float(best.x), 1 - float(best.fun)
