import gzip
import json

import numpy as np
import pytest
from ims_runs import gc_samples

from ionnose.drivers.files import read_samples, read_scans
from ionnose.drivers.simulation.mea_writer import encode_mea
from ionnose.spectra.errors import InputError

RUN = gc_samples(1)[2].scans[0]
MEA = encode_mea(RUN)
MCC = (
    "#,data type,IMS raw data\n#,version,VOCan - v2.7\n#,number of data points per spectra,4\n#,polarity,negative\n"
    "\\ , tR, 0.0, 0.5\n1/K0, tDcorr.\\SNr, 0, 1\n0.1, 1.00, -1, -2\n0.2, 1.02, -3, -4\n0.3, 1.04, -5, -6\n"
)


def read(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    (scan,) = read_scans(path)
    return scan


def matrix_text(across, down, values, delimiter=","):
    rows = [["", *across], *([first, *row] for first, row in zip(down, values, strict=True))]
    return "\n".join(delimiter.join(map(str, row)) for row in rows)


def test_real_runs_agree_with_an_independent_reading(data):
    expected = {
        name: facts
        for name, facts in json.loads((data / "expected.json").read_text()).items()
        if name[:3] == "ims"
    }
    assert len(expected) == 15
    for name, facts in expected.items():
        (scan,) = read_scans(data / name)
        assert list(scan.values.shape) == facts["shape_rt_dt"]
        assert [scan.values.sum(), scan.values.min(), scan.values.max()] == [
            facts[key] for key in ("sum", "min", "max")
        ]
        ends = [axis.values[[0, -1]] for axis in scan.axes]
        np.testing.assert_allclose(ends, [facts["rt_s"], facts["dt_ms"]], atol=1e-5)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_mea_file_comes_back_as_written(tmp_path, pack):
    scan = read(tmp_path / "a.MEA.gz", pack(MEA))
    np.testing.assert_array_equal(scan.values, RUN.values)
    np.testing.assert_allclose(
        np.concatenate([a.values for a in scan.axes]), np.concatenate([a.values for a in RUN.axes]), atol=1e-4
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (MEA[:100], "header never ends"),
        (MEA[:-5000], "declares 330 spectra of 700 points, but the file holds only 326"),
        (MEA + bytes(2), "holds more"),
        (MEA.replace(b"= 330", b"= 999999999"), "far beyond any real run"),
        (MEA.replace(b"= 330", b"= xxx"), "no usable 'Chunks count'"),
        (
            MEA.replace(b"= 330", b"= ###").replace(b"= 700", b"= 330").replace(b"= ###", b"= 700"),
            "transposed",
        ),
        (MEA[:-5000] + bytes(5000), "ends in zeros"),
        (gzip.compress(MEA)[:-900], "cut short"),
    ],
    ids=range(8),
)
def test_a_damaged_mea_file_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.mea", content)


@pytest.mark.parametrize("text", [MCC, MCC.replace(",", ";").replace(".0", ",0").replace("\n", ";;\r\n")])
def test_the_mcc_layout_is_turned_to_a_spectrum_a_row(tmp_path, text):
    scan = read(tmp_path / "a.csv", text)
    assert (scan.values.tolist(), scan.conditions) == ([[-1, -3, -5], [-2, -4, -6]], {"polarity": "negative"})
    assert scan.axes[1].values.tolist() == [1.0, 1.02, 1.04]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MCC[:-5], "line 9: 3 numbers"),
        (MCC.replace("spectra,4", "spectra,2500"), "declares 2500 drift points, but the file holds 3"),
        (MCC.replace("-4", "x"), "line 8: 'x' is not a number"),
        (MCC[:60], "no data"),
    ],
    ids=range(4),
)
def test_a_damaged_csv_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.csv", text)


def test_a_bare_matrix_is_read_either_way_round(tmp_path):
    retention_s, drift_ms, values = RUN.axes[0].values[:30], RUN.axes[1].values[:50], RUN.values[:30, :50]
    for text in (
        matrix_text(drift_ms, retention_s, values),
        matrix_text(retention_s, drift_ms, values.T, ";").replace(".", ","),
    ):
        scan = read(tmp_path / "a.csv", text)
        np.testing.assert_array_equal(scan.values, values)
        np.testing.assert_array_equal(scan.axes[1].values, drift_ms)


def test_tables_are_not_taken_for_matrices(tmp_path):
    (tmp_path / "r.csv").write_text(matrix_text(range(10, 40), [1, 2, 3], np.ones((3, 30))))
    (tmp_path / "ims.csv").write_text("sample,label,7.00 ms,7.02 ms\na,x,1,2\n")
    assert [sample.scans[0].technique for sample in read_samples(tmp_path / "r.csv")] == ["ms"] * 3
    (scan,) = read_scans(tmp_path / "ims.csv")
    assert (scan.technique, scan.axes[0].values.tolist()) == ("ims", [7.0, 7.02])
