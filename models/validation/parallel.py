"""Where the fits of a training run: in this process, in several, or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from joblib import Parallel, parallel_config

from ...spectra.errors import InputError, import_extra

Progress = Callable[[int, int], None]
"""Called with the number of fits done, and their total."""

ALL_CORES = -1
"""As joblib spells it."""

# A judgement: time for a scheduler to finish starting, without a long wait on a mistyped address.
_CONNECT_TIMEOUT_S = 10


def run_all(tasks: Sequence[Any], jobs: int, progress: Progress | None) -> list[Any]:
    """Run joblib's delayed calls, and return their results in order."""
    results = []
    parallel = Parallel(jobs if len(tasks) > 1 else 1, return_as="generator", batch_size=1)
    for result in parallel(tasks):
        results.append(result)
        if progress:
            progress(len(results), len(tasks))
    return results


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """Send the work of the block to a Dask scheduler, which reassigns that of a lost worker."""
    if address is None:
        yield
        return
    distributed = import_extra("distributed", "dask", "--scheduler")
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}. Check the address, such as tcp://host:8786."
        ) from error
    with client, parallel_config(backend="dask"):
        yield
