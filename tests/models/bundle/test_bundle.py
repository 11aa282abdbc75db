import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import specimens

from ionnose.models.bundle import Bundle, archive
from ionnose.spectra.errors import InputError


def rewritten(bundle, change, *, rehash=True):
    with zipfile.ZipFile(io.BytesIO(bundle.data)) as source:
        members = {name: source.read(name) for name in source.namelist()}
    header = json.loads(members.pop("bundle.json"))
    change(members, header)
    if rehash:
        header["id"] = archive._content_hash(members)
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as target:
        for name, data in {"bundle.json": json.dumps(header), **members}.items():
            target.writestr(name, data)
    return output.getvalue()


def npy(array, **options):
    buffer = io.BytesIO()
    np.save(buffer, array, **options)
    return buffer.getvalue()


def test_a_saved_bundle_answers_the_same_and_holds_only_json_and_arrays(bundle, tmp_path):
    bundle.save(tmp_path / "m")
    loaded, sample = Bundle.load(tmp_path / "m"), specimens.samples(seed=9)[1]
    assert (loaded.id, loaded.recipe) == (bundle.id, specimens.QUICK)
    assert loaded.model.predict(sample) == bundle.model.predict(sample)
    with zipfile.ZipFile(tmp_path / "m") as file:
        assert {name.rpartition(".")[2] for name in file.namelist()} == {"json", "npy"}


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (npy(np.array([print], dtype=object), allow_pickle=True), "wrong type"),
        (npy(np.zeros(30))[:-8], "wrong size"),
        (npy(np.full(30, np.nan)), "NaN"),
        (npy(np.zeros(29)), "bad scaling"),
        (b"junk" * 9, "damaged"),
    ],
    ids=["pickle", "short", "nan", "shape", "junk"],
)
def test_a_bad_array_is_refused(bundle, array, cause):
    with pytest.raises(InputError, match=cause):
        Bundle.from_bytes(rewritten(bundle, lambda members, _: members.update({"arrays/0.npy": array})))


def test_an_edit_is_noticed(bundle):
    def rename(members, _):
        members["content.json"] = members["content.json"].replace(b"beer", b"wine")

    with pytest.raises(InputError, match="does not match its id"):
        Bundle.from_bytes(rewritten(bundle, rename, rehash=False))


def test_a_newer_format_is_refused_as_such(bundle):
    with pytest.raises(InputError, match=r"format 3.*Upgrade"):
        Bundle.from_bytes(rewritten(bundle, lambda _, header: header.update(format=3)))


def test_damage_anywhere_is_refused_or_harmless(bundle):
    random, refused = np.random.default_rng(0), 0
    for position in random.integers(len(bundle.data), size=400):
        flipped = bytearray(bundle.data)
        flipped[position] ^= 1 << random.integers(8)
        for damaged in (bytes(flipped), bundle.data[:position]):
            try:
                assert Bundle.from_bytes(damaged).id == bundle.id
            except InputError:
                refused += 1
    assert refused > 600


def test_the_daemon_and_prediction_load_neither_scikit_learn_nor_numba(bundle, tmp_path):
    bundle.save(tmp_path / "m")
    code = (
        "import sys, numpy, ionnose.daemon.service, ionnose.models.bundle as b;"
        "b.Bundle.load(sys.argv[1]).model.predict_reading(numpy.ones(30), {});"
        "print({'sklearn', 'numba', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "m"], text=True).strip() == "set()"
