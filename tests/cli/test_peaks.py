import pytest
from ims_runs import gc_samples
from lab import ionnose, ionnose_json, receive, running, write_config

from ionnose.drivers.simulation.mea_writer import encode_mea


def write_runs(folder, samples):
    folder.mkdir(exist_ok=True)
    for sample in samples:
        (folder / f"{sample.name}.mea").write_bytes(encode_mea(sample.scans[0]))
    (folder / "manifest.csv").write_text(
        "file,label\n" + "".join(f"{s.name}.mea,{s.label}\n" for s in samples)
    )
    return folder / "manifest.csv"


def test_peaks_are_listed_strongest_first_and_drawn(tmp_path):
    write_runs(tmp_path, gc_samples(1))
    rows = ionnose_json("peaks", tmp_path / "yeast0.mea", "--plot", tmp_path / "a.png")
    assert (rows[0]["retention_s"], rows[0]["drift_relative"]) == pytest.approx((58, 1.18), rel=0.03)
    assert [row["persistence"] for row in rows] == sorted((row["persistence"] for row in rows), reverse=True)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "must end in .png" in ionnose("inspect", tmp_path / "yeast0.mea", "--plot", "a.doc", code=2).stderr


def test_files_in_a_folder_are_labelled_once_across_a_restart(tmp_path):
    ionnose("train", write_runs(tmp_path / "known", gc_samples(3)), "--out", tmp_path / "m", "--no-validate")
    config = write_config(tmp_path, gc={"driver": "folder", "path": "in", "settle_s": 0.05, "model": "m"})
    new, heard = gc_samples(1, seed=5), []
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "broken.mea").write_bytes(b"junk")
    for samples, count in ((new[:2], 3), (new[2:], 1)):
        write_runs(tmp_path / "in", samples)
        with running(config) as (_, client), client.subscribe(after=len(heard)) as labels:
            heard += receive(labels, count)
    assert {m["file"]: m["label"] for m in heard} == {"broken.mea": None} | {
        f"{s.name}.mea": s.label for s in new
    }
    assert len(ionnose("export", config, "--format", "jsonl").stdout.splitlines()) == 4
