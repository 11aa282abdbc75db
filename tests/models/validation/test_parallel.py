import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from threading import Event

import msgspec
import pytest
import specimens
from lab import free_port

from ionnose.models.recipe import ValidationRecipe
from ionnose.models.training import train


def quick(**keys):
    return msgspec.structs.replace(specimens.QUICK, **keys)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_that_loses_a_worker_gives_the_same_model():
    dask, address, killed = (
        str(Path(sys.executable).with_name("dask")),
        f"tcp://127.0.0.1:{free_port()}",
        Event(),
    )
    recipe = quick(validation=ValidationRecipe(repeats=4))
    with ExitStack() as stack:

        def start(*arguments):
            process = stack.enter_context(subprocess.Popen([dask, *arguments], stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        local = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        start("scheduler", "--host", address, *local)
        workers = [
            start("worker", address, "--host", "127.0.0.1", "--no-nanny", "--nthreads", "1", *local)
            for _ in range(2)
        ]

        def progress(done, total):
            if done == 4 < total:
                workers[0].kill()
                killed.set()

        remote = train(specimens.samples(), recipe, scheduler=address, progress=progress)
    assert killed.is_set()
    assert remote.id == train(specimens.samples(), recipe).id
