"""A mistake made through the Python API raises an InputError that begins with the argument's name."""

import io
from datetime import UTC, datetime
from functools import partial

import numpy as np
import pytest
from lab import write_config

from ionnose.daemon import audit, backups, checks
from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.config.parsing import load_recipe
from ionnose.daemon.export.results import write_csv, write_jsonl
from ionnose.daemon.export.scans import write_mzml, write_table
from ionnose.daemon.retraining import retrain
from ionnose.daemon.retraining.trajectory import relearn_trajectory
from ionnose.daemon.store.connection import open_writer
from ionnose.spectra.errors import InputError

OUTPUT = {"instrument": "a", "output": io.StringIO()}
FUNCTIONS = {
    Client: {},
    checks.check: {},
    audit.trail: {},
    audit.recompute: {"instrument": "a", "seq": 1},
    backups.backup: {"destination": "copy.db"},
    backups.restore: {"source": "copy.db"},
    backups.salvage: {"source": "copy.db", "progress": print},
    retrain: {"instrument": "a", "quantity": None, "jobs": 1, "progress": None},
    relearn_trajectory: {"instrument": "a"},
    write_csv: OUTPUT,
    write_jsonl: OUTPUT,
    write_mzml: OUTPUT,
    write_table: OUTPUT | {"features": False, "labelled": False},
}
METHODS = {
    "subscribe": {"after": 0, "kind": "label"},
    "label": {"start": "now", "end": "now", "label": "air", "stream": None},
    "history": {},
    "value_imports": {},
    "compare_values": {},
    "withdraw_values": {"number": 1, "start": "now", "end": "now", "stream": None, "quantity": None},
    "batches": {},
    "alarms": {},
    "start_batch": {"name": "B", "stream": None, "at": "now", "note": "", "until": None},
    "stop_batch": {"stream": None, "at": "now", "good": True, "note": ""},
    "mark_batch": {"name": "B", "good": None, "note": ""},
    "set_stream": {"stream": "tank"},
    "acknowledge": {"alarm": None, "stream": None},
    "unshelve": {"alarm": "disk", "stream": None},
    "promote": {"model": "abc"},
    "rollback": {"quantity": None},
    "reset": {"drift": False},
    "offgas_calibrations": {},
    "calibrate_offgas": {"zero": ("now", "now"), "span": ("now", "now"), "span_gas": {}, "zero_gas": "He"},
}


@pytest.fixture
def config(tmp_path):
    (tmp_path / "data").mkdir()
    open_writer(tmp_path / "data" / "ionnose.db").close()
    return load_config(write_config(tmp_path, a={"driver": "folder", "path": "."}))


def require_each_is_checked(function, arguments):
    for name in arguments:
        for wrong in (1.5, ["a"], b"a"):
            with pytest.raises(InputError, match=f"^{name} is "):
                function(**arguments | {name: wrong})


def test_each_argument_of_each_function_is_checked(config):
    for function, arguments in FUNCTIONS.items():
        require_each_is_checked(function, {"config": config, **arguments})
        with pytest.raises(InputError, match=r"^config is .*load_config"):
            function("ionnose.toml", **arguments)
    for function in (load_config, load_recipe):
        require_each_is_checked(function, {"path": "file.toml"})


def test_each_argument_of_the_client_is_checked(config, tmp_path):
    client = Client(config)
    for method, arguments in METHODS.items():
        require_each_is_checked(getattr(client, method), {"instrument": "a", **arguments})
    (table := tmp_path / "hplc.csv").write_text("time,ethanol\n2026-01-05 09:30,1\n")
    require_each_is_checked(client.import_values, {"instrument": "a", "table": table, "stream": None})
    require_each_is_checked(
        partial(client.shelve, "a", duration_s=1), {"alarm": "x", "stream": None, "note": ""}
    )
    with pytest.raises(InputError, match=r"^duration_s is "):
        client.shelve("a", "x", "8h")
    require_each_is_checked(client.bundle, {"model_id": "abc"})
    assert audit.trail(config) == []


@pytest.mark.parametrize(
    ("name", "mistake"),
    [
        ("end", lambda client: client.label("a", "now", "teatime", "air")),
        ("good", lambda client: client.stop_batch("a", good="no")),
        ("kind", lambda client: client.subscribe(kind="labels")),
        ("date", lambda client: client.import_values("a", "hplc.csv", date="dmy")),
        ("output", lambda client: write_csv(client.config, "a", "results.csv")),
        ("output", lambda client: write_csv(client.config, "a", io.BytesIO())),
        ("seq", lambda client: audit.recompute(client.config, "a", 2**63)),
        ("jobs", lambda client: retrain(client.config, "a", jobs=0)),
    ],
)
def test_a_wrong_value_is_named(config, name, mistake):
    with pytest.raises(InputError, match=rf"^{name}\b"):
        mistake(Client(config))


def test_datetimes_and_the_booleans_of_numpy_are_accepted(config):
    client = Client(config)
    assert client.start_batch("a", "B", at=datetime(2020, 1, 5, tzinfo=UTC))["start"].startswith("2020-01-05")
    assert client.stop_batch("a", good=np.True_)["good"] is True
