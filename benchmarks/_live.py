"""An installation of ticking instruments, and the latency of its labels."""

import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import pytest
import ticking
from lab import install_drivers, receive, write_config

from ionnose.models.recipe import Recipe
from ionnose.models.training import train


@cache
def bundle():
    return train(ticking.samples(), Recipe(method="artmap"), validate=False)


@contextmanager
def installation(names=("a",), more=None, **keys):
    """Return the config's path. The folder is beside the checkout, since /tmp may not be a disk."""
    with TemporaryDirectory(dir=Path(__file__).parent) as name, pytest.MonkeyPatch.context() as patch:
        install_drivers(patch, Path(name), **ticking.DRIVERS)
        bundle().save(Path(name, "a.model"))
        keys = {"driver": "ticker", "model": "a.model", **keys}
        yield write_config(Path(name), more=more, **dict.fromkeys(names, keys))


def latency_ms(client, count=300):
    """Return the median time from the end of a scan to its label's arrival in this process."""
    with client.subscribe() as labels:
        return 1000 * median(-float(receive(labels, 1)[0]["file"]) + time.monotonic() for _ in range(count))
