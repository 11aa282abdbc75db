"""What earlier releases stored opens whole, and gives the same answers. ``make.py`` wrote each folder."""

import json
import shutil
from pathlib import Path

import pytest
from lab import receive
from remembering import answers, contents

from ionnose.daemon import audit
from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.service import Daemon
from ionnose.daemon.store.connection import open_writer
from ionnose.daemon.store.schema import FORMAT
from ionnose.spectra.errors import InputError

HERE = Path(__file__).parent


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_database_bundles_and_a_config_of_that_version(tmp_path, version):
    folder = shutil.copytree(HERE / f"v{version}", tmp_path / "lab")
    config, expected = (
        load_config(folder / "ionnose.toml"),
        json.loads((folder / "expected.json").read_text()),
    )
    config.data_dir.mkdir()
    shutil.move(folder / "ionnose.db", config.data_dir)
    assert contents(config) == expected["contents"]
    open_writer(config.data_dir / "ionnose.db").close()

    assert contents(config) == expected["contents"]
    assert answers(folder, config) == {
        name: [words, pytest.approx(numbers, rel=1e-4, abs=1e-9)]
        for name, (words, numbers) in expected["answers"].items()
    }
    assert all(one["agrees"] for seq in (1, 36) for one in audit.recompute(config, "nose", seq))
    with Daemon(config), Client(config).subscribe(after=36) as labels:
        (label,) = receive(labels, 1)
    assert (label["seq"], label["label"], label["model"]) == (37, "air", expected["answers"]["lda"][0][0])


def test_a_newer_config_is_refused_as_such(tmp_path):
    (tmp_path / "ionnose.toml").write_text("version = 2\nnew_key = 1")
    with pytest.raises(InputError, match="Upgrade ionnose"):
        load_config(tmp_path / "ionnose.toml")
