"""A driver that gives whatever a test feeds it, inside a real daemon."""

import queue
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from unittest import mock

from lab import receive, write_config

from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.service import Daemon
from ionnose.drivers.base import Driver
from ionnose.spectra.stored import Settings

START = datetime(2026, 1, 5, tzinfo=UTC)


class ScriptedSettings(Settings, frozen=True):
    name: str


class Scripted(Driver):
    """Each bench makes a subclass with feeds of its own."""

    settings_type = ScriptedSettings

    def probe(self):
        return "scripted"

    def open(self):
        self.calls[self.settings.name].append("open")

    def close(self):
        self.calls[self.settings.name].append("close")

    def read(self):
        try:
            step = self.feeds[self.settings.name].get(timeout=0.02)
        except queue.Empty:
            return None
        if isinstance(step, Exception):
            raise step
        return step(self.context) if callable(step) else step


class Bench:
    """Scripted instruments in a folder. Scans are stamped one second apart from START."""

    def __init__(self, folder, models):
        self.feeds, self.calls = defaultdict(queue.Queue), defaultdict(list)
        driver = type("Scripted", (Scripted,), {"feeds": self.feeds, "calls": self.calls})
        self.patch = mock.patch("ionnose.daemon.config.loader.find_driver", return_value=driver)
        self.folder, self.seconds = folder, 0
        self.models = models

    def configure(self, keys=None, publish=None, **more):
        """Return every instrument further ``keys``, and the config ``more`` tables."""
        tables = {name: {"driver": "scripted", "name": name, **(keys or {})} for name in self.models}
        for name, bundle in self.models.items():
            if bundle:
                bundle.save(self.folder / f"{name}.model")
                tables[name]["model"] = f"{name}.model"
        write_config(self.folder, publish, more, **tables)
        self.reload()

    def reload(self):
        self.config = load_config(self.folder / "ionnose.toml")
        self.client = Client(self.config)

    @contextmanager
    def running(self):
        with Daemon(self.config) as self.daemon:
            yield self
            self.daemon.wait(0)

    def feed(self, scans, name="a"):
        for scan in scans:
            self.seconds += 1
            self.feeds[name].put(replace(scan, time=START + timedelta(seconds=self.seconds)))

    def measure(self, scans, name="a"):
        with self.client.subscribe(name, after=self.client.status()[name]["seq"]) as labels:
            self.feed(scans, name)
            return receive(labels, len(scans))


@contextmanager
def bench(folder, **models):
    made = Bench(folder, models)
    with made.patch:
        made.configure()
        yield made
