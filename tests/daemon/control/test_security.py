import gzip
import io
import resource
import shutil
import stat
import struct
import zipfile

import h5py
import pytest
import zmq
from lab import ionnose, receive, write_config
from scripted import bench
from specimens import scans_of

from ionnose.daemon.keys import make_keys
from ionnose.daemon.subscriber import NoReplyError, Subscriber, ask, client_socket
from ionnose.spectra.errors import InputError

STATUS = {"op": "status"}


def test_only_listed_keys_hear_or_ask_anything(tmp_path, bundle):
    ionnose("keygen", tmp_path / "daemon")
    assert stat.S_IMODE((tmp_path / "daemon.key_secret").stat().st_mode) == 0o600
    assert "never overwritten" in ionnose("keygen", tmp_path / "daemon", code=2).stderr
    (allowed := tmp_path / "allowed").mkdir()
    (office, office_secret), (_, stranger) = make_keys(tmp_path / "office"), make_keys(tmp_path / "stranger")
    shutil.copy(office, allowed)
    known, unknown = ((tmp_path / "daemon.key", secret) for secret in (office_secret, stranger))
    with bench(tmp_path, a=bundle) as lab:
        loopback = dict.fromkeys(("events", "control"), "tcp://127.0.0.1:*")
        lab.configure(publish=loopback | {"secret_key": "daemon.key_secret", "allowed_keys": "allowed"})
        with lab.running():
            events, control = lab.daemon.endpoints.events, lab.daemon.endpoints.control
            with (
                Subscriber(events, control, after=0, keys=known) as ours,
                client_socket(zmq.SUB, unknown) as theirs,
            ):
                theirs.subscribe("")
                theirs.connect(events)
                assert lab.measure(scans_of("air")) == receive(ours, 1)
                (allowed / office.name).unlink()
                for keys in (None, unknown, known):
                    with pytest.raises(NoReplyError):
                        ask(control, STATUS, 0.3, keys)
                assert not theirs.poll(0)


def test_listening_beyond_loopback_needs_a_key_or_consent(tmp_path):
    with bench(tmp_path, a=None) as lab:
        with pytest.raises(InputError, match="ionnose keygen"):
            lab.configure(publish={"events": "tcp://0.0.0.0:5556"})
        lab.configure(publish={"events": "tcp://0.0.0.0:5556", "allow_unencrypted": True})


def test_requests_that_are_too_large_or_too_many_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("ionnose.daemon.control.server._MAX_REQUESTS_PER_S", 5)
    with bench(tmp_path, a=None) as lab, lab.running(), client_socket(zmq.DEALER) as flood:
        control = lab.daemon.endpoints.control
        assert "over 1,048,576 bytes" in ask(control, b" " * 2**21)["error"]
        flood.connect(control)
        for _ in range(12):
            flood.send_json(STATUS)
        assert any(flood.recv_json().get("busy") for _ in range(12))
        assert ask(control, STATUS, 30)["ok"]


def bomb(start=b""):
    """Two gigabytes in two megabytes."""
    return gzip.compress(start) + gzip.compress(b"0,0,0,0\n" * 2**20) * 256


def zipped(name):
    """A zip whose directory declares two gigabytes."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(name, "")
        archive.infolist()[0].file_size = 2**31 - 1
    return buffer.getvalue()


def hdf5():
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file.create_dataset("FullSpectra/TofData", (1, 1, 1, 2**36), "f4", chunks=(1, 1, 1, 64))
        file.create_dataset("FullSpectra/MassAxis", (2**36,), "f4", chunks=(64,))
    return buffer.getvalue()


def netcdf():
    dimension = struct.pack(">3i4si", 10, 1, 1, b"n", 2**31 - 1)
    variable = struct.pack(">3i12s7i", 11, 1, 11, b"mass_values", 1, 0, 0, 0, 6, 2**31 - 1, 88)
    return b"CDF\x01" + bytes(4) + dimension + bytes(8) + variable


OVERSIZED = {
    "table.csv.gz": (lambda: bomb(b"a,b,c,d\n"), "more than"),
    "result.json.gz": (lambda: bomb(b'{"FinishTime": '), "more than"),
    "line.csv": (lambda: b"1," * 2**24, "not text"),
    "book.xlsx": (lambda: zipped("xl/workbook.xml"), "unpacks to over"),
    "run.mea": (lambda: b"Chunk sample count = 2000000000\nChunks count = 2000000000\n\0", "Chunks count"),
    "tof.h5": (hdf5, "points"),
    "run.cdf": (netcdf, "cut short"),
    "a.model": (lambda: zipped("bundle.json"), "over 512 MB"),
    "ionnose.toml": (lambda: b"#" * 2**21, "more than"),
}


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


@pytest.mark.parametrize("name", OVERSIZED)
def test_past_a_limit_a_file_is_refused_within_a_cap_on_memory_and_time(tmp_path, name):
    make, cause = OVERSIZED[name]
    (tmp_path / name).write_bytes(make())
    command = {"a.model": ("model", "show"), "ionnose.toml": ("check",)}.get(name, ("inspect",))
    said = ionnose(*command, tmp_path / name, code=2, preexec_fn=capped).stderr
    assert name in said
    assert cause in said


def test_a_crafted_bundle_writes_nothing_outside_its_folder(tmp_path, bundle):
    (inside := tmp_path / "inside").mkdir()
    bundle.save(path := inside / "a.model")
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("../escaped.py", "raise SystemExit")
    config = write_config(inside, a={"driver": "folder", "path": ".", "model": "a.model"})
    assert "damaged" in ionnose("run", config, code=2, cwd=inside).stderr
    assert list(tmp_path.rglob("escaped.py")) == []
