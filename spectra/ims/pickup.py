"""Periodic pick-up, from pumps, fans and the mains, found among the components of many spectra (Guamán)."""

import warnings
from typing import Literal

import numpy as np

from ..scan import Floats

_MAX_COMPONENTS = 12
# A slower wave is the polynomial baseline's business.
_MIN_CYCLES = 2.0
# The share of a component that one sinusoid must explain. That of a peak is a few per cent.
_PERIODIC_SHARE = 0.5
_PADDING = 16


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
    for cycles, share in sorted(map(_strongest_wave, components), key=lambda wave: -wave[1]):
        if share > _PERIODIC_SHARE and cycles >= _MIN_CYCLES and all(abs(cycles - f) > 0.5 for f in found):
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
    from scipy.optimize import minimize_scalar

    centred = component - component.mean()
    coarse = np.abs(np.fft.rfft(centred, _PADDING * len(centred))).argmax() / _PADDING

    def unexplained(cycles: float) -> float:
        design = np.column_stack([waves(np.array([cycles]), len(centred)), np.ones(len(centred))])
        residual = centred - design @ np.linalg.lstsq(design, centred)[0]
        return float(residual @ residual / max(centred @ centred, 1e-300))

    best = minimize_scalar(unexplained, bounds=(max(coarse - 0.25, 0), coarse + 0.25), method="bounded")
    return float(best.x), 1 - float(best.fun)
