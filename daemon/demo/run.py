"""Training on some simulated batches, and labelling another live."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ...drivers.simulation import SCENARIOS, Batch, State
from ...models.bundle.bundle import Bundle
from ...models.recipe import Recipe
from ...models.training import train
from ...spectra.scan import Sample, Scan
from ..client import Client
from ..config.loader import load_config
from ..service.daemon import Daemon
from ..subscriber import Subscriber
from .hosts import ConfigKeys, Hosting, toml_lines
from .rigs import SCAN_S, Rig

TRAINING_BATCHES = 4 * len(SCENARIOS)
SCANS_PER_BATCH = 120

_LIVE_SCENARIO = "yeast contamination"
# Beyond the seeds of the training batches.
_LIVE_SEED = 100


def simulated_samples(rig: Rig, every_h: float, series: int = 0) -> list[Sample]:
    """Measure batches of every scenario, each by an analyser with a gain of its own. No two series share a batch."""
    samples = []
    for number in range(TRAINING_BATCHES):
        seed = series * TRAINING_BATCHES + number
        batch = Batch(SCENARIOS[number % len(SCENARIOS)], seed)
        measure = rig.analyser(seed)
        # Staggered, so that together the batches cover the hours between scans.
        first_h = number / TRAINING_BATCHES * every_h
        for hour in np.arange(first_h, batch.duration_h, every_h).tolist():
            state = batch.state(hour)
            name = f"simulated batch {seed} hour {hour:.1f}"
            samples.append(Sample(name, [measure(state)], state.label, group=str(seed)))
    return samples


def train_on_batches(rig: Rig) -> Bundle:
    samples = simulated_samples(rig, rig.hours_between_training_scans)
    return train(samples, Recipe(method="artmap"), validate=False)


class LiveBatch:
    """A batch that training never saw. It starts over when it ends."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._batch = Batch(_LIVE_SCENARIO, _LIVE_SEED)
        self._measure = rig.analyser(_LIVE_SEED)
        self._scan_count = 0

    def truth(self, seq: int) -> State:
        """Return the state of the vessel during a scan."""
        progress = (seq - 1) % SCANS_PER_BATCH / SCANS_PER_BATCH
        return self._batch.state(progress * self._batch.duration_h)

    @contextmanager
    def labelled(self, bundle: Bundle) -> Iterator[tuple[Daemon, Subscriber]]:
        """Run the emulator and the daemon in a temporary folder, and subscribe to it."""
        with (
            TemporaryDirectory(prefix="ionnose-demo-") as name,
            self._rig.serve(self._next_scan, Hosting(SCAN_S, Path(name))) as keys,
        ):
            bundle.save(Path(name, "demo.model"))
            path = Path(name, "ionnose.toml")
            path.write_text(_config_text({**keys, "model": "demo.model"}), encoding="utf-8")
            with (
                Daemon(load_config(path)) as daemon,
                Subscriber(daemon.endpoints.events, daemon.endpoints.control, after=0) as labels,
            ):
                Client(daemon.config).start_batch("demo", "simulated batch")
                yield daemon, labels

    def _next_scan(self) -> Scan:
        self._scan_count += 1
        return self._measure(self.truth(self._scan_count))


def _config_text(keys: ConfigKeys) -> str:
    lines = [
        "[publish]",
        'events = "tcp://127.0.0.1:*"',
        'control = "tcp://127.0.0.1:*"',
        "[dashboard]",
        'listen = "127.0.0.1:0"',
        "[instruments.demo]",
        *toml_lines(keys),
        'alarms.contamination.state = "yeast"',
    ]
    return "\n".join(lines)
