"""Write what this version stores into a new folder, with the answers that it gives. All data are simulated.

Run it once for each new version of a format. A folder that is committed is never made again.
"""

import json
import shutil
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import msgspec
import specimens
from ims_runs import STATES, gc_samples
from lab import receive
from remembering import answers, contents
from rigs import ANALYSERS, model_for

from ionnose.daemon import backups
from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.good_batches import relearn_trajectory
from ionnose.daemon.service import Daemon
from ionnose.daemon.store import scans
from ionnose.daemon.store.connection import open_writer
from ionnose.drivers.simulation import GcDriftTube
from ionnose.models.bundle import Bundle
from ionnose.models.training import train

CONFIG = """version = 1
data_dir = "data"
publish = { events = "tcp://127.0.0.1:*", control = "tcp://127.0.0.1:*" }
storage = { max_gb = 100 }

[instruments.nose]
driver = "replay"
path = "scans.csv"
rate = 200
model = ["artmap.model", "pls.model"]
steady_scans = 1
alarms.spoiled.state = "beer"
"""


def bundles():
    """Give a bundle of each predictor and each front end, with a scan for it."""
    smell = specimens.scans_of("beer", seed=7)[0]
    for method in ("artmap", "lda", "pca-lda-knn", "forest", "svm", "pls", "mlp", "rbf", "gp"):
        samples = specimens.blends() if method in ("pls", "mlp", "rbf", "gp") else specimens.samples()
        yield method, train(samples, msgspec.structs.replace(specimens.QUICK, method=method)), smell
    for kind in ("ims", "dms", "ptr"):
        yield kind, model_for(kind), ANALYSERS[kind](7)(STATES[2])
    yield "gcims", train(gc_samples(), specimens.QUICK, validate=False), GcDriftTube(7).scan(STATES[2])


def record(work):
    config = load_config(work / "ionnose.toml")
    client = Client(config)
    with Daemon(config), client.subscribe(after=0) as labels:
        times = [label["time"] for label in receive(labels, 36)]
        client.label("nose", times[0], times[0], "air")
        client.acknowledge("nose")
        client.promote("nose", Bundle.load(work / "lda.model"))
        for start in (0, 12, 24):
            client.start_batch("nose", f"B{start}", at=times[start], note="as usual")
            client.stop_batch("nose", at=times[start + 11], good=True)
        (work / "hplc.csv").write_text(f"time,ethanol\n{times[3]},1.5\n")
        client.import_values("nose", work / "hplc.csv")
        assert "follows 3" in relearn_trajectory(config, "nose")
    return config


def make(folder):
    folder.mkdir()
    (folder / "ionnose.toml").write_text(CONFIG)
    specimens.write_table(folder / "scans.csv", specimens.samples(each=12, seed=3))
    inputs = []
    for name, bundle, scan in bundles():
        bundle.save(folder / f"{name}.model")
        inputs.append((name, scans.pack(scan, 0)))
    with TemporaryDirectory() as name:
        config = record(shutil.copytree(folder, Path(name, "work")))
        with closing(open_writer(config.data_dir / "ionnose.db")) as db, db.atomic():
            scans.add(db, inputs)
        backups.backup(config, folder / "ionnose.db")
        expected = {"answers": answers(folder, config), "contents": contents(config)}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    make(Path(sys.argv[1]))
