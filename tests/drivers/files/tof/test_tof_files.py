import json
import subprocess
import sys
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from driving import Watch

from ionnose.drivers.files import read_scans
from ionnose.drivers.simulation import PtrTof
from ionnose.drivers.simulation.tofdaq_writer import encode_tofdaq
from ionnose.spectra.contents import describe
from ionnose.spectra.errors import InputError

WRITER = """
import sys, h5py, numpy as np
with h5py.File(sys.argv[1], "w") as file:
    file.attrs["NbrBufs"] = [2]
    file["FullSpectra/MassAxis"] = np.linspace(4, 10, 300) ** 2
    data = file.create_dataset("FullSpectra/TofData", (0, 2, 1, 300), "f4", maxshape=(None, 2, 1, 300))
    times = file.create_dataset("TimingData/BufTimes", (0, 2), "f8", maxshape=(None, 2))
    for write, _ in enumerate(sys.stdin):
        data.resize(write + 1, 0), times.resize(write + 1, 0)
        times[write] = [2 * write, 2 * write + 1]
        data[write] = times[write][:, None, None] + np.full(300, float(sys.argv[2]))
        file.flush()
        print(flush=True)
"""


def test_real_files_agree_with_an_independent_reading(data):
    expected = {
        name: facts
        for name, facts in json.loads((data / "expected.json").read_text()).items()
        if name[:3] == "ptr"
    }
    assert len(expected) == 7
    for name, facts in expected.items():
        found = describe(read_scans(data / name))
        assert (found.spectra, found.points) == (facts["n_unique"], facts["shape"][-1])
        assert [found.intensity_sum, found.axes[0].first, found.axes[0].last] == pytest.approx(
            [facts["sum_unique"], *facts["mz_range"]]
        )


def test_times_are_utc_even_where_the_attributes_are_gone(data):
    first = next(read_scans(data / "ptr/mycobacteria/Control1.h5"))
    assert first.time.replace(microsecond=0, second=0) == datetime(2019, 7, 2, 9, 18, tzinfo=UTC)
    assert first.conditions["drift_pressure_mbar"] == pytest.approx(3.792, abs=1e-3)
    assert first.conditions["valve"] == 7


def test_segments_are_spectra_and_a_file_without_any_is_refused(data):
    assert describe(read_scans(data / "ptr/tofwerk_au_50nm.h5")).spectra == 200
    with pytest.raises(InputError, match=r"tofwerk_testdata\.h5: it holds no spectra"):
        next(read_scans(data / "ptr/tofwerk_testdata.h5"))


@pytest.mark.parametrize(
    "by_cycle", [[[1000.0, -50.0]] * 2, np.empty((0, 2))], ids=["by cycle", "from the calibrants"]
)
def test_the_ionitof_layout(tmp_path, by_cycle):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["SPECdata/Intensities"] = np.ones((2, 9000), "f4")
        file["SPECdata/Times"] = [[0, 1, 2082844800 + 1.7e9, 0], [1, 2, 2082844801 + 1.7e9, 1]]
        file["CALdata/Spectrum"], file["CALdata/Mapping"] = by_cycle, [[25, 4950], [64, 7950]]
        file["AddTraces/PTR-Reaction/Info"] = [
            [b"DPS_Udrift_Set", b"DPS_Udrift_Act", b"T-Drift_Act"],
            [b"V", b"V", b"\xb0C"],
        ]
        file["AddTraces/PTR-Reaction/Data"] = [[600, 598, 80], [600, 599, 80]]
        file["PTR-Transmission/Masses_Factors"] = [[[21, 59, 0], [0.1, 0.7, 0]]]
    _, scan = read_scans(tmp_path / "a.h5")
    assert (scan.axes[0].values[5950], scan.time.timestamp()) == (pytest.approx(36), 1.7e9 + 1)
    assert scan.conditions == {
        "drift_voltage_v": 599,
        "drift_temperature_c": 80,
        "transmission": "21:0.1 59:0.7",
    }


def test_a_cut_file_is_refused(tmp_path):
    (tmp_path / "a.h5").write_bytes(encode_tofdaq([PtrTof(0).spectrum({})] * 3)[:-9000])
    with pytest.raises(InputError, match="damaged or cut short"):
        list(read_scans(tmp_path / "a.h5"))


def test_a_file_is_followed_while_another_process_writes_it_and_then_the_next(tmp_path):
    watch = Watch(tmp_path)

    def start(name, level):
        command = [sys.executable, "-c", WRITER, tmp_path / name, str(level)]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)

    def write(writer):
        writer.stdin.write(b"\n")
        writer.stdout.readline()

    def levels(for_s):
        return [scan.values[0] for scan in watch.scans(for_s)]

    with start("a.h5", 10) as first:
        write(first)
        write(first)
        assert levels(for_s=1) == [10, 11]
        watch.restart()
        write(first)
        assert levels(for_s=1) == [12, 13]
    with start("b.h5", 50) as second:
        write(second)
        write(second)
        assert levels(for_s=10) == [14, 15, 50, 51, 52, 53]
