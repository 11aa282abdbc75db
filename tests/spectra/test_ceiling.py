"""Planted compounds that training never saw, in simulated scans."""

import re
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from ims_runs import STATES, gc_samples

from ionnose.drivers.simulation import DriftTube, GcDriftTube, PtrTof
from ionnose.drivers.simulation.tof import expected_counts
from ionnose.spectra.chain.chain import Chain, prepare
from ionnose.spectra.ms.centroids import centroid_scan
from ionnose.spectra.recipe import ChainRecipe, ImsRecipe, MsRecipe
from ionnose.spectra.scan import Sample


def fitted(samples, **recipe):
    recipe = ChainRecipe(**recipe)
    return Chain.fit(prepare(samples, recipe, pytest.fail), recipe)[0]


def samples_of(analyser):
    return [Sample(f"{n}", [analyser.scan(state)], state.label) for n, state in enumerate(STATES * 3)]


def bell(axis, centre, sigma):
    return np.exp(-0.5 * ((axis.values - centre) / sigma) ** 2)


def with_ion(scan):
    return replace(scan, values=scan.values + expected_counts(scan.axes[0].values, {79.05: 2000}, 5000))


def with_drift_peak(scan, drift_ms=14.0):
    return replace(scan, values=scan.values + 0.2 * bell(scan.axes[0], drift_ms, 0.1))


def with_spot(scan):
    spot = np.outer(bell(scan.axes[0], 66, 1.3), bell(scan.axes[1], 12.5, 0.09))
    return replace(scan, values=scan.values + 1000 * spot)


@pytest.mark.parametrize(
    ("analyser", "plant", "place"),
    [
        (PtrTof, with_ion, r"m/z 79\.0[456]"),
        (DriftTube, with_drift_peak, r"drift time (13\.9|14\.0)\d ms"),
        (GcDriftTube, with_spot, r"retention 6[56]\.\d s, drift time 12\.[45]\d ms"),
    ],
)
def test_a_new_compound_is_placed_though_one_training_sample_held_it(analyser, plant, place):
    first, *others = samples_of(analyser(0))
    chain = fitted([replace(first, scans=[plant(first.scans[0])]), *others])
    scans = [analyser(1).scan(state) for state in STATES]
    assert [chain.follow()(scan).unexplained for scan in scans] == [None] * len(scans)
    assert re.search(place, chain.follow()(plant(scans[1])).unexplained)


@pytest.mark.parametrize("drift_ms", [14.0, 17.4])
def test_curve_resolution_and_the_end_of_the_axis_hide_nothing(drift_ms):
    chain = fitted(samples_of(DriftTube(0)), ims=ImsRecipe(mcr="als"))
    scan = DriftTube(1).scan(STATES[1])
    assert chain.follow()(scan).unexplained is None
    assert "drift time" in chain.follow()(with_drift_peak(scan, drift_ms)).unexplained


def test_the_only_sample_of_a_class_vouches_for_its_compounds():
    scan = with_drift_peak(DriftTube(1).scan(STATES[1]))
    chain = fitted([*samples_of(DriftTube(0)), Sample("rare", [scan], "rare")])
    assert chain.follow()(scan).unexplained is None


def test_a_front_end_of_format_1_looks_at_its_peaks_alone():
    chain = fitted(gc_samples(2))
    old = msgspec.structs.replace(chain.front_end, watch=None, recorded=None)
    scan = with_spot(GcDriftTube(1).scan(STATES[1]))
    reading = msgspec.structs.replace(chain, front_end=old).follow()(scan)
    assert reading.unexplained is None
    np.testing.assert_array_equal(reading.values, chain.follow()(scan).values)


def test_a_strong_bin_off_the_capped_list_is_named():
    def peaks(height):
        return centroid_scan(np.array([50.01, 123.45, 300.2]), np.array([100.0, height, 40]), {})

    usual = centroid_scan(np.array([50.01, 300.2]), np.array([100.0, 40]), {})
    read = fitted([Sample(name, [usual], "a") for name in "abc"], ms=MsRecipe(bin_amu=0.01)).follow()
    assert read(peaks(1)).unexplained is None
    assert read(peaks(30)).unexplained.endswith("m/z 123.45")
