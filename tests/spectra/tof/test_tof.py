import csv
import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import h5py
import numpy as np
import pytest
from ims_runs import STATES

from ionnose.drivers.files import read_samples, read_scans
from ionnose.drivers.simulation import PtrTof
from ionnose.models.recipe import Recipe, ValidationRecipe
from ionnose.models.training import train
from ionnose.spectra.errors import InvalidScanError
from ionnose.spectra.peak_table import find_peaks
from ionnose.spectra.recipe import ChainRecipe, TofRecipe
from ionnose.spectra.scan import Sample
from ionnose.spectra.tof.ions import exact_mz
from ionnose.spectra.tof.survey import survey
from ionnose.spectra.tof.tracking import Tracker, wanted_masses
from ionnose.spectra.tof.windows import sample_window

CALIBRANTS = {exact_mz(ion): 3000.0 for ion in ("H3[18O]+", "NO+", "C3H7O+", "C5H9+", "C4H7O2+")}
TRIPLET = (47.013, 47.023, 47.049)
MYCOBACTERIA = ["Control1", "Control2", "Specie-a1", "Specie-a2", "specie-b1", "specie-b2"]


def nearest(mz, exact):
    return int(np.abs(mz - exact).argmin())


def ppm(mz, exact):
    return 1e6 * (mz[nearest(mz, exact)] / exact - 1)


def trained(**keys):
    analyser = PtrTof(0)
    samples = [Sample(str(n), [analyser.scan(STATES[n % 3])], STATES[n % 3].label) for n in range(18)]
    return train(samples, Recipe(chain=ChainRecipe(tof=TofRecipe(**keys))), validate=False).model


@pytest.mark.parametrize("heights", [(1, 1, 1), (10, 1, 3), (1, 10, 1), (3, 1, 10), (10, 1, 10)])
@pytest.mark.parametrize(
    "keys", [{}, {"shape": "gaussian"}, {"wavelet": True}], ids=["measured", "gaussian", "wavelet"]
)
def test_the_papers_triplet_is_split(heights, keys):
    analyser = PtrTof(sum(heights), points=60_000)
    planted = dict(zip(TRIPLET, 300.0 * np.array(heights), strict=True))
    peaks = survey([analyser.spectrum(CALIBRANTS | planted) for _ in range(25)], TofRecipe(**keys)).peaks
    own = np.round(peaks.mz) == 47
    assert len(peaks.mz) == len(CALIBRANTS) + 3
    np.testing.assert_allclose(peaks.mz[own], TRIPLET, atol=7e-4)
    np.testing.assert_allclose(peaks.area[own] / peaks.area[0] * 3000, list(planted.values()), rtol=0.1)


def test_a_tail_is_not_a_peak():
    analyser = PtrTof(0, points=60_000)
    areas = {
        mz * (1 + step * 4e-5): 30 * area * np.exp(-step / 3)
        for mz, area in CALIBRANTS.items()
        for step in range(30)
    }
    assert len(survey([analyser.spectrum(areas)], TofRecipe()).peaks.mz) == len(CALIBRANTS)


def test_calibration_follows_drift_and_a_jump_and_rejects_a_saturated_peak():
    analyser, tracker, errors = PtrTof(1), Tracker(TofRecipe()), []
    for drift_ppm in [*range(0, 300, 10), -300, -300]:
        scan = analyser.spectrum(CALIBRANTS | {exact_mz("C2H7O+"): 3e5, 75.0: 3000}, drift_ppm)
        calibrated = tracker(replace(scan, values=np.minimum(scan.values, 5000)))
        edges = 75.0 + np.linspace(-0.03, 0.03, 61)
        errors.append(
            1e6 * (np.average(edges[1:] - 0.0005, weights=np.diff(calibrated.counts_up_to(edges))) / 75 - 1)
        )
    assert np.median(np.abs(errors)) < 3
    assert np.abs(errors).max() < 10
    assert (calibrated.measured["calibrants"], calibrated.measured["calibration_ppm"] < 5) == (5, True)


def test_without_calibrants_the_last_calibration_is_kept_for_a_while_and_flagged():
    analyser, tracker, start = PtrTof(1), Tracker(TofRecipe(hold_s=30)), datetime(2026, 1, 5, tzinfo=UTC)

    def age(areas, second):
        return tracker(replace(analyser.spectrum(areas), time=start + timedelta(seconds=second))).measured[
            "calibration_age_s"
        ]

    with pytest.raises(InvalidScanError, match="too few calibrants"):
        age({}, 0)
    assert [age(CALIBRANTS, 1), age({}, 21)] == [0, 20]
    with pytest.raises(InvalidScanError, match="have been for 31 s"):
        age({}, 32)
    assert age(CALIBRANTS, 33) == 0


def test_negative_intensities_and_a_file_without_calibrants():
    scan = PtrTof(1).spectrum({40.3: 5000, 75.2: 3000})
    table = find_peaks([replace(scan, values=np.random.default_rng(0).normal(scan.values - 1, 2))])
    assert [round(row["mz"], 1) for row in table.rows] == [40.3, 75.2]
    assert "the file's own axis" in table.remarks[0]


def test_only_a_switch_between_two_levels_makes_a_sample_window():
    analyser = PtrTof(0)

    def window(levels):
        return sample_window([analyser.spectrum(CALIBRANTS | {47.05: level}) for level in levels]).tolist()

    assert window([0] * 4 + [3e4] * 5 + [0] * 3) == [False] * 4 + [True] * 5 + [False] * 3
    assert all(window([3e4] * 12) + window(np.linspace(0, 3e4, 20)))


def test_live_areas_are_in_ppb_on_another_analyser():
    model = trained(unit="ppb")
    answer = model.predict_reading(*(reading := model.chain.follow()(PtrTof(5).scan(STATES[2]))))
    diacetyl = reading.values[nearest(model.chain.front_end.mz, exact_mz("C4H7O2+"))]
    assert diacetyl == pytest.approx(0.9 * STATES[2].gas["diacetyl"] * 1e9 / 2000, rel=0.06)
    assert (answer.label, answer.diagnostics["calibration_ppm"] < 10) == ("yeast", True)


@pytest.fixture(scope="module")
def expected(data):
    return json.loads((data / "expected.json").read_text())


@pytest.mark.parametrize(
    ("files", "most_ppm"), [([f"mycobacteria/{name}" for name in MYCOBACTERIA], 3), (["V3_15s"], 5)]
)
def test_ions_left_out_of_a_real_calibration(data, expected, files, most_ppm):
    errors = []
    for name in files:
        scans = list(read_scans(data / f"ptr/{name}.h5"))
        ions = [ion["exact"] for ion in expected[f"ptr/{name}.h5"]["ions"].values()]
        for left_out in (ions[0::2], ions[1::2]):
            rest = tuple(
                mz for mz in wanted_masses(TofRecipe()) if np.abs(np.array(left_out) - mz).min() > 0.002
            )
            mz = survey(scans, TofRecipe(calibrants=rest)).peaks.mz
            errors += [abs(ppm(mz, exact)) for exact in left_out]
    assert np.median(errors) <= most_ppm


@pytest.mark.parametrize("name", MYCOBACTERIA)
def test_real_peaks_agree_with_ptairms_and_their_ppb_with_the_vendor(data, name):
    path = data / f"ptr/mycobacteria/{name}.h5"
    scans = list(read_scans(path))
    rows = find_peaks(scans).rows
    mz = np.array([row["mz"] for row in rows])
    with (data / "ptr/mycobacteria-ptairms-peaks.csv").open() as file:
        theirs = sorted(
            (row for row in csv.DictReader(file) if row["file"] == path.name),
            key=lambda row: -float(row["quanti_cps"]),
        )
    assert np.mean([abs(ppm(mz, float(row["Mz"]))) < 70 for row in theirs[:25]]) >= 0.9

    with h5py.File(path) as file:
        # The vendor's concentrations lag the spectra by one row.
        vendor = file["PTR-Concentration/TwData"][:].reshape(-1, len(file["PeakData/PeakTable"]))[
            1 : len(scans) + 1
        ]
        low, centre, high = file["PTR-Peaktable/Data"][1:4]
    vendor = vendor[sample_window(scans)[: len(vendor)]].mean(axis=0)
    ratios = []
    for row in rows[1:12]:
        column = nearest(centre, row["mz"])
        is_alone = (
            sum(other["area"] for other in rows if abs(other["mz"] - row["mz"]) < 0.3) < 1.1 * row["area"]
        )
        if is_alone and row["ppb"] and low[column] < row["mz"] < high[column]:
            ratios.append(row["ppb"] / vendor[column])
    assert len(ratios) >= 2
    assert ratios == pytest.approx([1] * len(ratios), abs=0.1)


def test_mycobacteria_leaving_one_file_out(data):
    samples = read_samples(data / "ptr/mycobacteria/manifest.csv")
    bundle = train(samples, Recipe(max_features=10, validation=ValidationRecipe(6)))
    assert bundle.training.validation.accuracy == 1
