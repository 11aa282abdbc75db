"""Where the fits of a training run: in this process, in several, or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from joblib import Parallel, parallel_config

from ...spectra.errors import InputError, import_extra

Progress = Callable[[int, int], None]
"""Hears how many fits are done, and of how many."""

_CONNECT_S = 10


def run_all(tasks: Sequence[Any], jobs: int, progress: Progress | None) -> list[Any]:
    """Run joblib's delayed calls, and give their results in order."""
    results = []
    for result in Parallel(jobs if len(tasks) > 1 else 1, return_as="generator", batch_size=1)(tasks):
        results.append(result)
        if progress:
            progress(len(results), len(tasks))
    return results


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """Send the work of the block to a Dask scheduler, which gives that of a lost worker to another."""
    if address is None:
        yield
        return
    distributed = import_extra("distributed", "dask", "--scheduler")
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}. Check the address, such as tcp://host:8786."
        ) from error
    with client, parallel_config(backend="dask"):
        yield
