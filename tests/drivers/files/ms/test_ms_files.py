import gzip
import re
import shutil
from base64 import b64decode
from datetime import UTC, datetime
from xml.etree import ElementTree
from zlib import decompress

import numpy as np
import pytest
from driving import Watch
from scipy.io import netcdf_file
from specimens import QUICK

from ionnose.drivers.files import read_samples, read_scans
from ionnose.drivers.files.ms.mzml_writer import write_spectra
from ionnose.drivers.folder import Folder, FolderSettings
from ionnose.drivers.replay import Replay, ReplaySettings
from ionnose.models.recipe import Recipe
from ionnose.models.training import train
from ionnose.spectra.contents import describe
from ionnose.spectra.errors import InputError
from ionnose.spectra.ms.centroids import binned, centroid_scan
from ionnose.spectra.recipe import ChainRecipe, MsRecipe
from ionnose.spectra.scan import Axis, Sample, Scan

SCAN = (
    "Jan 5, 2026  01:00:37 PM\nResidual Gas Analyzer Software \nSoftware Version, 3.00\n\n"
    "Data Points in Scan, 3 \nUnits, Torr \n\n  1.00,   6.05E-012, \n  2.00,  -7.31E-012, \n  3.00,   1.43E-011, \n"
)


def totals(path):
    contents = describe(read_scans(path))
    return contents.spectra, pytest.approx(contents.intensity_sum, rel=1e-6)


@pytest.mark.parametrize("name", ["agilent-gcms.cdf", "advion-expression.cdf"])
def test_andi_agrees_with_the_vendors_own_totals(data, name):
    with netcdf_file(data / "ms" / name, mmap=False) as file:
        stated = file.variables["total_intensity"].data
    np.testing.assert_allclose(
        [scan.values.sum() for scan in read_scans(data / "ms" / name)], stated, rtol=1e-4
    )


def test_mzml_agrees_with_a_plain_decoding(data, tmp_path):
    path, sums = data / "ms/batch04_QC17_rep01_262.mzML", []
    for array in ElementTree.parse(path).iterfind(".//{*}spectrum//{*}binaryDataArray"):
        names = {term.get("name") for term in array}
        if "intensity array" in names:
            raw = b64decode(array.find("{*}binary").text)
            raw = decompress(raw) if "zlib compression" in names else raw
            sums.append(np.frombuffer(raw, "<f4" if "32-bit float" in names else "<f8").sum(dtype=float))
    (packed := tmp_path / "A.MZML.GZ").write_bytes(gzip.compress(path.read_bytes(), 1))
    assert [totals(path), totals(packed)] == [(88, sum(sums))] * 2


def test_srs_exports_agree_with_numpy(data):
    one, series = data / "ms/rga-massscan-test.txt", data / "ms/rga-timeseries-test.txt"
    assert totals(one) == (1, np.loadtxt(one, delimiter=",", skiprows=22, usecols=1).sum())
    table = np.loadtxt(series, delimiter=",", skiprows=31, usecols=range(1, 11))
    assert totals(series) == (len(table), table.sum())
    first, second, *_ = read_scans(series)
    assert first.axes[0].channels[-2:] == ("44", "40")
    assert (f"{first.time.astimezone():%F %T}", (second.time - first.time).total_seconds()) == (
        "2025-11-17 13:03:24",
        3.015,
    )


@pytest.mark.parametrize("name", ["agilent-gcms.cdf", "batch04_QC17_rep01_262.mzML", "rga-massscan-test.txt"])
def test_a_file_cut_short_is_refused(data, tmp_path, name):
    whole = (data / "ms" / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="again"):
        list(read_scans(tmp_path / name))


@pytest.mark.parametrize(
    "text",
    [
        SCAN,
        re.sub(r"(\d)\.(\d)", r"\1,\2", SCAN),
        re.sub(", +", ",", SCAN),
        re.sub(", +", ";", SCAN).replace(".", ","),
    ],
)
def test_an_srs_export_reads_alike_however_it_was_saved(tmp_path, text):
    (tmp_path / "scan.txt").write_text(text)
    (scan,) = read_scans(tmp_path / "scan.txt")
    assert (scan.values.tolist(), scan.axes[0].channels, scan.unit) == (
        [6.05e-12, -7.31e-12, 1.43e-11],
        ("1", "2", "3"),
        "Torr",
    )


def test_a_folder_tells_exports_from_notes(tmp_path):
    for name, text in {"scan.txt": SCAN, "notes.txt": "pump serviced", "settings.json": "{}"}.items():
        (tmp_path / name).write_text(text)
    assert Watch(tmp_path).files(60) == ["scan.txt"]


def test_peaks_fall_into_their_bins():
    scan = centroid_scan(np.array([43.69, 43.71, 44.0, 44.69, 44.004]), np.array([1.0, 2, 4, 8, 16]), {})
    whole, fine = binned(scan, 1), binned(scan, 0.01)
    assert (whole.axes[0].values.tolist(), whole.values.tolist()) == ([43, 44], [1, 30])
    assert (fine.axes[0].values.tolist(), fine.values.tolist()) == ([43.69, 43.71, 44, 44.69], [1, 2, 20, 8])


def gc_ms_run(path, marker, seed):
    """A solvent at 10 s that says nothing, and at 20 and 30 s the sample."""
    random = np.random.default_rng(seed)
    spectra = [([31, 45, 60], random.uniform(1e3, 1e6, 3))]
    spectra += [([28, 44, marker], random.normal([900, 400, 200], 10)) for _ in range(2)]
    columns = {
        "mass_values": ("point", "f", np.ravel([mz for mz, _ in spectra]) + random.uniform(-0.2, 0.2, 9)),
        "intensity_values": ("point", "f", np.ravel([values for _, values in spectra])),
        "scan_index": ("scan", "i", [0, 3, 6]),
        "point_count": ("scan", "i", [3, 3, 3]),
        "scan_acquisition_time": ("scan", "d", [10, 20, 30]),
    }
    with netcdf_file(path, "w") as file:
        file.createDimension("point", 9)
        file.createDimension("scan", 3)
        for name, (dimension, kind, values) in columns.items():
            file.createVariable(name, kind, [dimension])[:] = values
    return path


def test_a_run_is_summed_over_a_window_in_training_and_live(tmp_path):
    runs = [gc_ms_run(tmp_path / f"{n}.cdf", (45, 60)[n % 2], n) for n in range(13)]
    samples = [Sample(str(n), read_samples(run)[0].scans, "ab"[n % 2]) for n, run in enumerate(runs)]
    recipe = Recipe(method="lda", three_step=QUICK.three_step, chain=ChainRecipe(ms=MsRecipe(sum_s=(15, 35))))
    model = train(samples[:-1], recipe, validate=False).model
    assert model.chain.channels == tuple(map(str, range(28, 61)))
    assert model.predict(samples[-1]).label == "a"
    assert "Set sum_s = [15, 35]" in model.follow()(next(read_scans(runs[-1]))).reason

    (incoming := tmp_path / "incoming").mkdir()
    shutil.copy(runs[-1], incoming)
    watch, replay = Watch(incoming), Replay(ReplaySettings(path=runs[-1], rate=0, sum_s=(15, 35)))
    watch.driver = Folder(FolderSettings(incoming, sum_s=(15, 35)), watch.driver.context)
    replay.open()
    assert [model.follow()(scan).label for scan in [*watch.scans(), replay.read()]] == ["a", "a"]


def generated_mzml(path):
    axis = Axis.of_channels([28, 44])
    scans = [
        Scan(np.array([n, 2.5]), (axis,), "ms", time=datetime(2026, 1, 5, 9, n, tzinfo=UTC)) for n in (1, 2)
    ]
    with path.open("w", encoding="utf-8") as file:
        write_spectra(scans, file)
    return path


@pytest.mark.parametrize(("name", "pack"), [("a.mzML", bytes), ("b.mzML", gzip.compress), ("c.xml", bytes)])
def test_generated_mzml_is_read_whatever_its_name(tmp_path, name, pack):
    (tmp_path / name).write_bytes(pack(generated_mzml(tmp_path / "run.mzML").read_bytes()))
    found = [(scan.values.tolist(), scan.conditions["retention_s"]) for scan in read_scans(tmp_path / name)]
    assert found == [([1, 2.5], 0), ([2, 2.5], 60)]


def test_generated_files_cut_short_are_refused(tmp_path):
    (tmp_path / "scan.txt").write_text(SCAN)
    for path in (
        generated_mzml(tmp_path / "a.mzML"),
        gc_ms_run(tmp_path / "a.cdf", 45, 0),
        tmp_path / "scan.txt",
    ):
        path.write_bytes(path.read_bytes()[:-30])
        with pytest.raises(InputError, match="again"):
            list(read_scans(path))


def test_a_generated_srs_export_against_time_has_a_scan_for_each_row(tmp_path):
    (tmp_path / "series.txt").write_text(
        "Residual Gas Analyzer Software \nSoftware Version, 3.00\nActive channels in scan, 2\nUnits, Torr\n"
        "Start time, Jan 5, 2026  01:00:37 PM\nChannel, Mass(amu), Name, CEM Status\n"
        "1, 44.00, Carbon dioxide, OFF\n2, 40.00, Argon, OFF\n"
        "0.000, 1.0E-09, 2.0E-09, \n3.500, 3.0E-09, 4.0E-09, \n"
    )
    first, second = read_scans(tmp_path / "series.txt")
    assert (second.axes[0].channels, second.values.tolist()) == (("44", "40"), [3e-9, 4e-9])
    assert f"{first.time.astimezone():%F %T}" == "2026-01-05 13:00:37"
    assert (second.time - first.time).total_seconds() == 3.5
