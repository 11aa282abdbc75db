"""What an installation's stored files say, as plain data that another version's reading can be compared with."""

import hashlib
import io

import msgspec

from ionnose.daemon import audit
from ionnose.daemon.client import Client
from ionnose.daemon.export import write_jsonl
from ionnose.daemon.store import batches, labels, references, scans
from ionnose.daemon.store.connection import open_reader
from ionnose.models.bundle import Bundle
from ionnose.models.trajectory.format1 import Format1Trajectory


def answers(folder, config):
    """Each bundle answers for the scan that is stored under its name."""
    said = {}
    with open_reader(Client(config).folder.database) as db:
        for path in sorted(folder.glob("*.model")):
            (scan,) = scans.StoredScans(db, [scan.id for scan in scans.all_valid(db, path.stem)])
            answer = (bundle := Bundle.load(path)).model.follow()(scan)
            numbers = {"value": answer.value or 0, **answer.probabilities, **answer.features}
            said[path.stem] = [[bundle.id, answer.status, answer.label], numbers]
    return said


def contents(config):
    client = Client(config)
    write_jsonl(config, "nose", results := io.StringIO())
    with open_reader(client.folder.database) as db:
        stored = {
            "results": hashlib.sha256(results.getvalue().encode()).hexdigest(),
            "labels": [interval[:3] for interval in labels.intervals(db, "nose")],
            "values": [*references.values(db, "nose", "ethanol").values()],
            "limit": _limit(batches.trajectory(db, "nose")),
            "models": [(line["action"], line["model"], line["active"]) for line in client.history("nose")],
            "batches": [
                (batch["batch"], batch["start"], batch["good"], batch["note"])
                for batch in client.batches("nose")
            ],
            "changes": [(row["time"], row["change"]) for row in audit.trail(config)],
        }
    return msgspec.json.decode(msgspec.json.encode(stored))


def _limit(trajectory):
    return (
        trajectory.limit if isinstance(trajectory, Format1Trajectory) else trajectory.reference.limits.shift
    )
