import math

import numpy as np
import pytest
from lab import write_config

from ionnose.daemon.config import load_config
from ionnose.daemon.service import Daemon
from ionnose.daemon.subscriber import Subscriber
from ionnose.spectra.errors import InputError

NOWHERE = {"events": "inproc://events", "control": "inproc://control"}
BAD_ADDRESSES = [None, 5556, "", "127.0.0.1:5556", "tcp://127.0.0.1", "tcp://127.0.0.1:99999", "tpc://x:1"]
MISTAKES = {
    "events": BAD_ADDRESSES,
    "control": BAD_ADDRESSES,
    "instrument": [["a"], b"a"],
    "installation": [1],
    "after": ["0", 1.5, -1, [1], {"a": "3"}],
    "kind": ["alarms", None, ["label"]],
    "keys": ["ab", ("daemon.key",), (1, 2)],
}


@pytest.mark.parametrize(("name", "value"), [(name, value) for name in MISTAKES for value in MISTAKES[name]])
def test_a_subscriber_names_the_wrong_argument(name, value):
    with pytest.raises(InputError, match=f"^{name}"):
        Subscriber(**NOWHERE | {name: value})


def test_a_position_may_come_from_numpy_and_outlasts_closing():
    with Subscriber(**NOWHERE, after={"a": np.int64(3)}) as labels:
        assert labels.receive(0) is None
    assert type(labels.position["a"]) is int
    with pytest.raises(InputError, match="closed"):
        labels.receive(0)


@pytest.mark.parametrize("timeout_s", [None, "1", math.nan, math.inf])
def test_receiving_needs_a_number_of_seconds(timeout_s):
    with Subscriber(**NOWHERE) as labels, pytest.raises(InputError, match=r"^timeout_s"):
        labels.receive(timeout_s)


def test_a_daemon_names_the_mistake(tmp_path):
    path = write_config(tmp_path, a={"driver": "folder", "path": "."})
    daemon = Daemon(load_config(path))
    for takes_config in (Daemon, daemon.reload):
        with pytest.raises(InputError, match=r"^config .* load_config"):
            takes_config(path)
    with pytest.raises(InputError, match=r"^timeout_s"):
        daemon.wait("1")
    with pytest.raises(InputError, match="not running"):
        daemon.reload(daemon.config)
