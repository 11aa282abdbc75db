import gzip

import numpy as np
import openpyxl
import pytest

from ionnose.drivers.files import read_samples, read_scans, read_text
from ionnose.spectra.errors import InputError

CLEAN = "sample,label,28,44\né,NA,1.5,2\nb,007,3,4.25\n"


def saved(folder, content, name="table.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        gzip.compress(CLEAN.encode(), mtime=0),
        *(CLEAN.replace(",", delimiter).replace(".", ",") for delimiter in ";\t"),
        CLEAN.replace("\n", ",,\r\n,,,,,\r\n"),
        CLEAN.replace("28", "2.8E+01"),
        '"label","X28","X44"\n"é","NA",1.5,2\n"b","007",3,4.25\n',
        '"Run 4,\nMonday"\n' + CLEAN,
        "Run 4, Monday\n\n" + CLEAN,
        CLEAN.replace("sample,label,28,44", '""," Label ",X28,m/z 44.0'),
    ],
)
def test_every_saved_form_reads_alike(tmp_path, content):
    samples = read_samples(saved(tmp_path, content))
    assert [(sample.name, sample.label) for sample in samples] == [("é", "NA"), ("b", "007")]
    assert [sample.scans[0].values.tolist() for sample in samples] == [[1.5, 2], [3, 4.25]]
    assert samples[0].scans[0].axes[0].channels == ("28", "44")


def test_missing_cells_stay_missing(tmp_path):
    (sample,) = read_samples(saved(tmp_path, "sample,label,28,44\na,,NA,\n"))
    assert sample.label is None
    assert np.isnan(sample.scans[0].values).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "c,x,1,high\n", r"line 4, column 4 \(44\)"),
        (CLEAN + "c,x,1\n", "line 4: 3 cells"),
        (CLEAN + "c,na,1,2\n", "only in case"),
        (CLEAN.replace("28", "44.0"), "also in column 3"),
        (CLEAN.replace("28", "pH"), "no m/z"),
        (CLEAN + "Total,,4.5,6.25\n", "sum up"),
        (b"sample,28\n\x8d,1\n", "unknown encoding"),
        ("sample,28\n", "no rows"),
        ("sample,label\na,b\n", "no channels"),
        ("m/z,a,b\n28,1,2\n", "--transpose"),
        ("sample;28\na;1,234\n", "thousands"),
        ("sample;28\na;1,5\nb;1.234\n", "another decimal mark"),
        ("file,label\ngone.csv,x\n", "no file 'gone.csv'"),
        pytest.param(f"file,label\n{'a' * 300},x\n", "no file 'aaa", id="too long a name"),
        ("file,label\ntable.csv,x\n./table.csv,y\n", "also listed"),
        (bytes(range(256)), "not text"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_samples(saved(tmp_path, content))


def test_a_manifest_reads_its_files_each_time(tmp_path):
    saved(tmp_path, CLEAN)
    manifest = saved(tmp_path, "File,Kind\n.\\table.csv,x\n", "list.csv")
    (sample,) = read_samples(manifest, label_column="kind")
    assert sample.label == "x"
    assert len(list(sample.scans)) == len(list(sample.scans)) == len(list(read_scans(manifest))) == 2


def test_a_folder_is_not_text(tmp_path):
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


@pytest.mark.parametrize(
    ("content", "option", "value"),
    [
        ("m/z,é,b\nlabel,NA,007\n28,1.5,3\n44,2,4.25\n", "transpose", True),
        ("sample,é,b\nlabel,NA,007\n28,1.5,3\n44,2,4.25\n", "transpose", True),
        ("sample,label,28,44,pH\né,NA,1.5,2,7\nb,007,3,4.25,6\n", "ignore_column", ["PH"]),
        ("sample;label;28;44\né;NA;1,500;2\nb;007;3;4,250\n", "decimal", ","),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(tmp_path, content, option, value):
    with pytest.raises(InputError, match=f"--{option.replace('_', '-')}"):
        read_samples(path := saved(tmp_path, content))
    found = [(s.name, s.label, s.scans[0].values.tolist()) for s in read_samples(path, **{option: value})]
    assert found == [("é", "NA", [1.5, 2]), ("b", "007", [3, 4.25])]


def test_labels_that_differ_in_case_are_kept_or_folded(tmp_path):
    path = saved(tmp_path, "label,28\nCo,1\nCO,2\n")
    assert [[s.label for s in read_samples(path, label_case=case)] for case in ("keep", "fold")] == [
        ["Co", "CO"],
        ["Co", "Co"],
    ]


@pytest.mark.parametrize("header", ["ID", "Time (h)", "SampleNo", "Unnamed: 0", "vial"])
def test_a_running_number_among_named_channels_is_no_channel_unless_said(tmp_path, header):
    path = saved(tmp_path, f"NO,label,{header},NO2\n1,a,2,3\n")
    with pytest.raises(InputError, match=r"column 3.*--channel-column"):
        read_samples(path)
    assert len(read_samples(path, channel_column=[header])[0].scans[0].values) == 3


def test_another_code_page_can_be_named(tmp_path, caplog):
    path = saved(tmp_path, "label,28\nдым,1\n".encode("cp1251"))
    assert read_samples(path, encoding="cp1251")[0].label == "дым"
    assert not caplog.text
    read_samples(path)
    assert "--encoding" in caplog.text


def test_batches_named_by_dates_sort_as_dates(tmp_path):
    text = "batch,28\n03/04/2026,1\n01/05/2026,1\n"
    with pytest.raises(InputError, match="--dates dmy"):
        read_samples(saved(tmp_path, text))
    assert [s.batch for s in read_samples(saved(tmp_path, text), dates="mdy")] == ["2026-03-04", "2026-01-05"]
    assert read_samples(saved(tmp_path, text + "13/05/2026,1\n"))[0].batch == "2026-04-03"


def test_a_workbook_reads_as_its_csv_does(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "table.xlsx"
    book.active.append(["Measured on Monday"])
    sheet = book.create_sheet("data")
    for row in (["A title"], [], ["Sample", "Label", 28, 44.0], ["é", "NA", 1.5, 2], ["b", 7, 3, 4.25]):
        sheet.append(row)
    sheet["B5"].number_format = "000"
    book.save(path)
    found = [(s.name, s.label, s.scans[0].values.tolist()) for s in read_samples(path)]
    assert found == [("é", "NA", [1.5, 2]), ("b", "007", [3, 4.25])]
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="--sheet one of"):
        read_samples(path)
    assert len(read_samples(path, sheet="data")) == 2
