"""What was not measured is not zero."""

from dataclasses import replace

import numpy as np
import pytest
from ims_runs import STATES
from scipy.io import netcdf_file

from ionnose.drivers.files import read_scans
from ionnose.drivers.simulation import DriftTube, GcDriftTube, PtrTof
from ionnose.spectra.chain.chain import Chain, prepare
from ionnose.spectra.chain.registry import coverage_warnings
from ionnose.spectra.errors import InputError, InvalidScanError
from ionnose.spectra.ms.centroids import centroid_scan, scanned_span, summed
from ionnose.spectra.recipe import ChainRecipe, MsRecipe
from ionnose.spectra.scan import Sample


def fitted(scans_by_sample, **recipe):
    recipe = ChainRecipe(**recipe)
    samples = [Sample(f"run{n}", scans, "a") for n, scans in enumerate(scans_by_sample)]
    prepared = prepare(samples, recipe, pytest.fail)
    return Chain.fit(prepared, recipe)[0], list(coverage_warnings(prepared))


def cropped(scan, dimension, first, last):
    axis = scan.axes[dimension]
    kept = (axis.values >= first) & (axis.values <= last)
    axes = list(scan.axes)
    axes[dimension] = replace(axis, values=axis.values[kept])
    return replace(scan, values=scan.values.compress(kept, dimension), axes=tuple(axes))


def peak_list(first=35, last=150, **conditions):
    mz = np.arange(first + 5.0, last, 20)
    return centroid_scan(mz, np.ones(len(mz)), {"first_mz": first, "last_mz": last, **conditions})


@pytest.mark.parametrize(
    ("analyser", "crop"),
    [
        (GcDriftTube, (0, 0, 80)),
        (GcDriftTube, (0, 50, 200)),
        (GcDriftTube, (1, 0, 10)),
        (DriftTube, (0, 0, 13)),
        (PtrTof, (0, 0, 65)),
    ],
)
def test_a_narrow_scan_is_invalid_in_use_and_named_in_training(analyser, crop):
    instrument = analyser(0)
    whole = [[instrument.scan(state)] for state in STATES * 2]
    narrow = cropped(instrument.scan(STATES[2]), *crop)
    chain, warnings = fitted(whole)
    assert warnings == []
    with pytest.raises(InvalidScanError, match=r"covers .* but the model needs"):
        chain.follow()(narrow)
    (warning,) = fitted([[narrow], *whole])[1]
    assert "run0 (" in warning


def test_a_peak_list_is_held_to_the_range_and_polarity_that_it_states():
    read = fitted([[peak_list(polarity="positive")]] * 3)[0].follow()
    assert read(peak_list(35, 300)).unexplained is None
    with pytest.raises(InvalidScanError, match="covers m/z 35 to 100, but the model needs m/z 35 to 150"):
        read(peak_list(35, 100))
    with pytest.raises(InvalidScanError, match="negative ions"):
        read(peak_list(polarity="negative"))
    with pytest.raises(InputError, match="run0 is positive and run1 is negative"):
        fitted([[peak_list(polarity="positive")], [peak_list(polarity="negative")]])


def test_masses_that_one_sample_lacks_are_not_learned_as_zero():
    chain, (warning,) = fitted([[peak_list()], [peak_list()], [peak_list(35, 100)]])
    assert (chain.channels[-1], "run2 (m/z 35 to 100)" in warning) == ("100", True)


def test_the_windows_of_a_stitched_run_are_all_valid():
    run = [peak_list(35, 100), peak_list(85, 150)]
    chain, warnings = fitted([run] * 3)
    assert (warnings, [chain.follow()(scan).unexplained for scan in run]) == ([], [None, None])


def test_a_summed_run_that_stopped_early_is_invalid():
    def run(seconds):
        return [peak_list(retention_s=second) for second in range(seconds)]

    read = fitted([run(100)] * 2, ms=MsRecipe(sum_s=(10, 90)))[0].follow()
    assert read(summed(run(92), (10, 90))).unexplained is None
    with pytest.raises(InvalidScanError, match="covers retention 10 to 60 s"):
        read(summed(run(60), (10, 90)))


@pytest.mark.parametrize(
    ("highest", "stated"), [([100, 100], "m/z 35 to 100"), ([44.1, 91.1], "None"), ([91.1, 91.1], "None")]
)
def test_andi_states_a_range_unless_it_only_repeats_its_peaks(tmp_path, highest, stated):
    columns = {
        "mass_values": [44.1, 91.1],
        "intensity_values": [1, 1],
        "scan_acquisition_time": [0, 1],
        "mass_range_min": [35, 35],
        "mass_range_max": highest,
    }
    with netcdf_file(tmp_path / "run.cdf", "w") as file:
        file.createDimension("scan", 2)
        for name, values in columns.items():
            file.createVariable(name, "f", ("scan",))[:] = values
        for name, values in {"scan_index": [0, 1], "point_count": [1, 1]}.items():
            file.createVariable(name, "i", ("scan",))[:] = values
    assert {str(scanned_span(scan)) for scan in read_scans(tmp_path / "run.cdf")} == {stated}


@pytest.mark.parametrize(
    ("name", "stated"),
    [
        ("agilent-gcms.cdf", "None"),
        ("advion-expression.cdf", "None"),
        ("batch04_QC17_rep01_262.mzML", "m/z 70 to 170"),
    ],
)
def test_what_real_files_state(data, name, stated):
    scan = next(read_scans(data / "ms" / name))
    assert (str(scanned_span(scan)), scan.conditions["polarity"]) == (stated, "positive")
