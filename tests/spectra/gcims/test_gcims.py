from dataclasses import replace

import numpy as np
import pytest
from ims_runs import STATES, gc_samples, planted_run
from pybaselines import Baseline
from scipy import ndimage
from scipy.interpolate import CubicSpline

from ionnose.drivers.files import read_samples, read_scans
from ionnose.drivers.simulation import GcDriftTube
from ionnose.models.recipe import Recipe, ValidationRecipe
from ionnose.models.training import train
from ionnose.spectra.errors import InputError
from ionnose.spectra.gcims.baseline import asymmetric_least_squares
from ionnose.spectra.gcims.matching import Spots, retention_line
from ionnose.spectra.gcims.persistence import persistence
from ionnose.spectra.gcims.picking import analyse, quadrant_threshold
from ionnose.spectra.gcims.resampling import cubic_resampled
from ionnose.spectra.peak_table import find_peaks
from ionnose.spectra.recipe import ChainRecipe, GcImsRecipe
from ionnose.spectra.scan import Axis, Sample


def window(scan, rows=slice(None), columns=slice(None)):
    axes = tuple(
        Axis(axis.name, axis.unit, axis.values[part])
        for axis, part in zip(scan.axes, (rows, columns), strict=True)
    )
    return replace(scan, values=scan.values[rows, columns], axes=axes)


@pytest.fixture(scope="module")
def model():
    return train(gc_samples(), validate=False).model


def test_the_baseline_equals_pybaselines():
    image = np.random.default_rng(0).normal(size=(300, 35)).cumsum(axis=0)
    theirs = [Baseline().asls(column, lam=1e5, p=0.01, max_iter=9, tol=0)[0] for column in image.T]
    np.testing.assert_allclose(asymmetric_least_squares(image, 1e5, 0.01, 10).T, theirs, atol=1e-6)


@pytest.mark.parametrize("floor", [-9.0, 0.5])
def test_persistence_equals_labelling_every_level_in_turn(floor):
    image = np.random.default_rng(1).normal(size=(24, 31))
    expected, alive = {}, set()
    for level in np.sort(image[image > floor])[::-1]:
        islands, count = ndimage.label(image >= level, np.ones((3, 3)))
        summits = set(ndimage.maximum_position(image, islands, range(1, count + 1)))
        expected |= {gone: image[gone] - level for gone in alive - summits}
        alive = summits
    expected |= {summit: image[summit] - floor for summit in alive}
    rows, columns, heights = persistence(image, floor)
    assert dict(zip(zip(rows, columns, strict=True), heights, strict=True)) == pytest.approx(expected)
    assert (np.diff(heights) <= 0).all()


def test_resampling_follows_the_cubic_spline():
    image, positions = (
        np.random.default_rng(0).normal(size=(3, 90)).astype(np.float32),
        np.linspace(20.3, 70.9, 40),
    )
    np.testing.assert_allclose(
        cubic_resampled(image, positions), CubicSpline(np.arange(90), image, axis=1)(positions), atol=1e-4
    )


def test_the_quadrant_threshold_is_the_mean_of_four():
    image = np.zeros((4, 4))
    image[0, 0], image[0, 3], image[3, 0] = 2, 4, 10
    assert quadrant_threshold(image) == (1 + 2 + 5 + 0) / 4
    strong, weak = (
        len(analyse(gc_samples(1)[2].scans[0], GcImsRecipe(threshold=how)).peaks)
        for how in ("quadrants", "noise")
    )
    assert 0 < strong < weak


@pytest.mark.parametrize("sign", [1, -1])
def test_planted_peaks_are_found_in_a_full_size_run(sign):
    run, places = planted_run(seed=sign + 1, sign=sign)
    peaks = analyse(run, GcImsRecipe()).peaks
    hits = (abs(peaks.retention_s[:, None] / 0.147 - places[:, 0]) < 5) & (
        abs(peaks.drift_ms[:, None] * 150 - places[:, 1]) < 2
    )
    assert hits.any(axis=0).mean() >= 0.95
    assert (~hits.any(axis=1)).mean() < 0.1


def test_a_blank_has_no_peaks_and_counts_near_the_limit_of_int16_do_not_overflow():
    blank, _ = planted_run(peaks=0, shape=(800, 1600))
    run = analyse(replace(blank, values=blank.values + np.int16(28_000)), GcImsRecipe())
    assert (len(run.peaks), round(run.rip_ms, 2), round(run.rip_height, -2)) == (0, 7.73, 4000)
    assert find_peaks([replace(blank, values=np.zeros_like(blank.values))]).rows == []


def test_a_window_without_the_rip_has_peaks_but_no_relative_drift_times(model):
    cropped = window(gc_samples(1)[2].scans[0], columns=slice(415, None))
    table = find_peaks([cropped])
    assert (round(table.rows[0]["drift_ms"]), table.rows[0]["drift_relative"]) == (9, None)
    assert "no reactant ion peak between 8.3 and" in model.follow()(cropped).reason
    samples = [
        replace(sample, scans=[window(sample.scans[0], columns=slice(415, None))]) for sample in gc_samples()
    ]
    with pytest.raises(InputError, match="align_drift = false"):
        train(samples)
    unaligned = train(
        samples, Recipe(chain=ChainRecipe(gcims=GcImsRecipe(align_drift=False))), validate=False
    )
    assert unaligned.model.follow()(cropped).label == "yeast"


def test_retention_times_are_aligned_on_the_peaks_in_common():
    times, drift = np.array([20.0, 45, 80, 130, 200]), np.array([1.1, 1.3, 1.1, 1.5, 1.2])
    reference = Spots(times, drift, np.full(5, 3.0), np.full(5, 0.02))
    moved = Spots(
        np.append(times[1:] * 1.043 - 1.2, 66),
        np.append(drift[1:], 1.3),
        reference.width_s,
        reference.width_drift,
    )
    stretch, shift = retention_line(moved, reference)
    np.testing.assert_allclose(times * stretch + shift, times * 1.043 - 1.2, atol=0.05)


@pytest.mark.parametrize(
    "change",
    [
        lambda scan: scan,
        lambda scan: replace(scan, values=-scan.values // 2),
        lambda scan: window(scan, rows=slice(None, None, 2)),
        lambda scan: window(scan, rows=slice(10, 310), columns=slice(100, 690)),
    ],
    ids=["as trained", "inverted at half the gain", "half the rate", "shorter"],
)
def test_new_runs_are_labelled_from_peaks_with_a_mobility(model, change):
    tube = GcDriftTube(7)
    answers = [model.follow()(change(tube.scan(state))) for state in STATES]
    assert [answer.label for answer in answers] == [state.label for state in STATES]
    assert answers[0].diagnostics["rip_ms"] == pytest.approx(7.7, abs=0.2)
    assert all(note.startswith("K0 1.") for note in model.notes().values())


def test_runs_that_the_model_cannot_judge_are_invalid(model):
    run = gc_samples(1)[0].scans[0]
    assert "has no value" in model.follow()(window(run, rows=slice(40))).reason
    assert "negative ions" in model.follow()(replace(run, conditions={"polarity": "negative"})).reason


def test_blank_runs_cannot_be_trained_on():
    blanks = [Sample(str(n), [planted_run(n, peaks=0, shape=(200, 1400))[0]], "ab"[n % 2]) for n in range(4)]
    with pytest.raises(InputError, match="no peak recurs"):
        train(blanks)


@pytest.mark.parametrize(("name", "rip_ms"), [("small.mea.gz", 7.74), ("Arbequina_3.csv", 8.153)])
def test_the_rip_of_real_runs_is_found_without_the_header(data, name, rip_ms):
    (scan,) = read_scans(data / "ims" / name)
    assert analyse(replace(scan, conditions={}), GcImsRecipe()).rip_ms == pytest.approx(rip_ms, abs=0.01)


def test_candy_leaving_one_run_out(data):
    bundle = train(
        read_samples(data / "ims/candy/manifest.csv"), Recipe(validation=ValidationRecipe(folds=13))
    )
    assert bundle.training.validation.accuracy >= 12 / 13
    assert len(bundle.model.features) <= 20
