from dataclasses import replace

import numpy as np
import pytest
from ims_runs import STATES

from ionnose.drivers.simulation import DriftTube
from ionnose.models.recipe import Recipe
from ionnose.models.training import train
from ionnose.spectra.errors import InputError
from ionnose.spectra.ims.alignment import CorrelationAlignment
from ionnose.spectra.numerics.peaks import measure_peak
from ionnose.spectra.recipe import ChainRecipe, ImsRecipe
from ionnose.spectra.scan import Axis, Sample, Scan

STEP_MS = 0.015


def trained(change=lambda scan: scan, seeds=(0,), **keys):
    tubes = [DriftTube(seed) for seed in seeds]
    scans = [change(tubes[n % len(tubes)].scan(STATES[n % 3])) for n in range(60)]
    samples = [Sample(str(n), [scan], STATES[n % 3].label) for n, scan in enumerate(scans)]
    return train(samples, Recipe(chain=ChainRecipe(ims=ImsRecipe(**keys))), validate=False).model


def drifting(model, change=lambda scan: scan):
    """Label a stream whose drift times grow by 3 %."""
    tube, label = DriftTube(3), model.follow()
    answers = [label(change(tube.scan(STATES[n % 3], 1 + 0.03 * n / 149))) for n in range(150)]
    return np.mean([answer.label == STATES[n % 3].label for n, answer in enumerate(answers)]), answers


def with_gas(**gas):
    return replace(STATES[0], gas=gas)


@pytest.fixture(scope="module")
def model():
    return trained()


def test_baseline_and_pickup_are_removed_down_to_the_noise(model):
    scan = DriftTube(5).scan(STATES[0])
    empty = (scan.axes[0].values > 2) & (scan.axes[0].values < 7)
    with_pickup = trained(pickup="none").chain.front_end.cleaning.apply(scan.values)
    assert (
        np.sqrt(np.mean(model.chain.front_end.cleaning.apply(scan.values)[empty] ** 2))
        < 0.002
        < with_pickup[empty].std()
    )
    assert model.chain.front_end.cleaning.baseline_order == 2


def test_a_drift_of_three_percent_costs_nothing_with_alignment_and_much_without(model):
    accuracy, answers = drifting(model)
    assert accuracy > 0.98
    # That tube's gain is another, which only a model of several tubes knows.
    of_many_tubes = drifting(trained(seeds=range(4, 14)))[1]
    assert np.mean([answer.status == "ok" for answer in of_many_tubes]) > 0.9
    assert answers[-1].diagnostics["rip_ms"] == pytest.approx(7.7 * 1.03, abs=STEP_MS / 2)
    assert answers[0].diagnostics["rip_k0"] == pytest.approx(2.07, abs=0.01)
    assert drifting(trained(align="none"))[0] < 0.75


@pytest.mark.parametrize(("how", "least", "most"), [("scale", 0, 1), ("shift", 1.5, 2.5)])
def test_aligned_peaks_stay_within_a_sample_when_the_drift_is_a_scaling(how, least, most):
    front = trained(align=how).chain.front_end
    signal = front.cleaning.apply(DriftTube(1).scan(with_gas(ethanol=2e-3), 1.03).values)
    moved = np.interp(front.alignment.follow(front.drift_ms)(signal)[0], front.drift_ms, signal)
    ethanol = measure_peak(moved, 560 + int(moved[560:600].argmax())).position
    assert least <= abs(ethanol - 7.7 * 1.13 / STEP_MS) < most


def test_a_used_up_rip_is_stated_and_found_again(model):
    tube, label = DriftTube(1), model.follow()
    strong, used_up, after = (
        label(tube.scan(gas)) for gas in (with_gas(acetaldehyde=2e-3), with_gas(acetaldehyde=0.1), STATES[0])
    )
    assert strong.diagnostics["rip_ms"] == pytest.approx(7.7, abs=STEP_MS)
    assert (used_up.status, "reactant ion peak is lost" in used_up.reason) == ("invalid", True)
    assert (after.status, after.label) == ("ok", "sterile")


def test_negative_ions_point_down_and_need_their_own_model(model):
    def negative(scan):
        return replace(scan, values=-scan.values, conditions={"polarity": "negative"})

    assert drifting(trained(negative), negative)[0] > 0.98
    assert "negative ions" in model.follow()(negative(DriftTube(0).scan(STATES[0]))).reason


def test_another_sample_rate_is_resampled_and_a_shorter_range_refused(model):
    scan = DriftTube(0, points=3000).scan(STATES[2])
    assert model.follow()(scan).label == "yeast"
    short = replace(scan, values=scan.values[:2000], axes=(Axis("drift", "ms", scan.axes[0].values[:2000]),))
    assert "covers 0 to 11.99 ms" in model.follow()(short).reason


def test_without_a_rip_spectra_are_aligned_by_correlation():
    random, axis = np.random.default_rng(0), Axis("drift", "ms", np.arange(1000) * 0.03)

    def lamp(label, shift_ms=0.0):
        centres = {"a": (12.0, 19.0), "b": (15.0, 19.8), "c": (17.0, 21.0)}[label]
        peaks = sum(np.exp(-0.5 * ((axis.values - centre - shift_ms) / 0.2) ** 2) for centre in centres)
        return Scan(random.normal(peaks, 0.01), (axis,), "ims")

    samples = [Sample(str(n), [lamp("abc"[n % 3])], "abc"[n % 3]) for n in range(30)]
    model = train(samples, validate=False).model
    answers = [model.follow()(lamp(label, 0.3)) for label in "abc"]
    assert isinstance(model.chain.front_end.alignment, CorrelationAlignment)
    assert [answer.label for answer in answers] == list("abc")
    assert [answer.diagnostics["shift_ms"] for answer in answers] == pytest.approx([0.3] * 3, abs=0.03)
    with pytest.raises(InputError, match="no reactant ion peak is common"):
        train(samples, Recipe(chain=ChainRecipe(ims=ImsRecipe(align="scale"))))
