from dataclasses import replace

import numpy as np
import pytest
from ims_runs import STATES, gc_samples, planted_run

from ionnose.drivers.files import read_samples, read_scans
from ionnose.drivers.simulation import GcDriftTube
from ionnose.models.recipe import Recipe, ValidationRecipe
from ionnose.models.training import train
from ionnose.spectra.errors import InputError
from ionnose.spectra.gcims.picking import analyse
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
