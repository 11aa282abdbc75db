"""Simulated batches as a quadrupole sees them."""

import numpy as np

from ionnose.drivers.simulation import Batch, Quadrupole, State
from ionnose.spectra.ms.gases import AIR
from ionnose.spectra.scan import Axis, Sample, Scan

MASSES = Axis.of_channels(range(1, 101))
DRY_AIR = State(0, "air", AIR, 0, {}, 0, 0, 500)


def seen(analyser, state, **more):
    return Scan(analyser.spectrum(state), (MASSES,), "ms", "A", **more)


def course(scenario, seed, scans=144, pace=1.0):
    """A batch as samples, each with the hour on the clock as its target."""
    batch, analyser = Batch(scenario, seed), Quadrupole(seed)
    return [
        Sample(
            f"{seed} {n}", [seen(analyser, state := batch.state(hour))], state.label, hour / pace, str(seed)
        )
        for n, hour in enumerate(np.linspace(0, batch.duration_h, scans).tolist())
    ]
