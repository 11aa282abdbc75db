from dataclasses import replace

import numpy as np
import pytest

from ionnose.drivers.simulation import PtrTof
from ionnose.drivers.simulation.tof import expected_counts
from ionnose.spectra.errors import InvalidScanError
from ionnose.spectra.scan import Scan
from ionnose.spectra.tof.counting import without_dead_time


def test_dead_time_is_undone():
    analyser, extractions = PtrTof(0), 10_000
    true = expected_counts(analyser.axis.values, {59.05: 6000}, 5000)
    counted = np.zeros(len(true))
    for point in np.flatnonzero(true):
        counted[point] = (extractions - counted[point - 50 : point].sum()) * -np.expm1(
            -true[point] / extractions
        )
    scan = Scan(
        counted,
        (analyser.axis,),
        "ptr-tof",
        conditions={"extractions": extractions, "bin_ns": 0.2, "ions_a_unit": 1},
    )
    assert counted.sum() < 4600
    np.testing.assert_allclose(without_dead_time(scan, 10), true, atol=1e-6)
    with pytest.raises(InvalidScanError, match="how it was counted"):
        without_dead_time(replace(scan, conditions={}), 10)
