"""Each driver's emulator, served from a source of scans. Each function yields the config keys that reach it."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import NamedTuple

from ...drivers.hiden.emulator import HidenEmulator
from ...drivers.ionicon.broker import BrokerEmulator
from ...drivers.ionicon.emulator import IoniconEmulator
from ...drivers.ionvision.emulator import IonVisionEmulator
from ...drivers.lines.emulator import LinesEmulator
from ...drivers.mks.emulator import MksEmulator
from ...drivers.scope.emulator import ScopeEmulator
from ...drivers.simulation.server import on_tcp, stepping
from ...drivers.srs.emulator import RgaEmulator
from ...spectra.scan import Scan

LOOPBACK = "127.0.0.1"
LAST_MASS = 100

_SWEEPS = 16
# Puts nitrogen near 1e-6 Torr, as behind a capillary inlet.
_AMPS_PER_TORR = 1e-3
_PASCALS_PER_TORR = 133.322
# Bounds the folder at some 50 MB, however long the emulator runs.
_FILES_KEPT = 100

Source = Callable[[], Scan]
ConfigKeys = Mapping[str, object]


class Hosting(NamedTuple):
    """The duration of a scan, a folder for files, and the TCP port, which is 0 for any free one."""

    scan_s: float
    folder: Path
    port: int = 0


Serve = Callable[[Source, Hosting], AbstractContextManager[ConfigKeys]]


def toml_lines(keys: ConfigKeys) -> list[str]:
    return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]


@contextmanager
def serve_rga(source: Source, hosting: Hosting) -> Iterator[ConfigKeys]:
    head = RgaEmulator(lambda: source().values, noise=False, scan_s=hosting.scan_s)
    with on_tcp(head, hosting.port) as server:
        yield {"driver": "srs-rga", "port": server.url, "last_mass": LAST_MASS, "filament": True}


@contextmanager
def serve_hiden(source: Source, hosting: Hosting) -> Iterator[ConfigKeys]:
    head = HidenEmulator(lambda: source().values / _AMPS_PER_TORR, scan_s=hosting.scan_s)
    with on_tcp(head, hosting.port) as server:
        yield {"driver": "hiden", "port": server.url, "filament": True}


@contextmanager
def serve_mks(source: Source, hosting: Hosting) -> Iterator[ConfigKeys]:
    head = MksEmulator(lambda: source().values / _AMPS_PER_TORR * _PASCALS_PER_TORR, scan_s=hosting.scan_s)
    with on_tcp(head, hosting.port) as server:
        yield {"driver": "mks", "host": LOOPBACK, "port": server.port, "filament": True}


@contextmanager
def serve_lines(source: Source, hosting: Hosting) -> Iterator[ConfigKeys]:
    axis = {"technique": "ms", "first": 1, "last": LAST_MASS, "points": LAST_MASS}
    with on_tcp(LinesEmulator(lambda: source().values, scan_s=hosting.scan_s), hosting.port) as server:
        yield {"driver": "serial-lines", "port": server.url, **axis}


@contextmanager
def serve_scope(source: Source, hosting: Hosting) -> Iterator[ConfigKeys]:
    scope = ScopeEmulator(source, sweeps=_SWEEPS, sweep_s=hosting.scan_s / _SWEEPS)
    with on_tcp(scope, hosting.port) as server:
        yield {"driver": "scpi-scope", "port": server.url, "sweeps": _SWEEPS}


@contextmanager
def serve_ionvision(source: Source, hosting: Hosting) -> Iterator[ConfigKeys]:
    with on_tcp(IonVisionEmulator(source, scan_s=hosting.scan_s), hosting.port) as server:
        yield {"driver": "ionvision", "host": LOOPBACK, "port": server.port, "poll_s": hosting.scan_s / 10}


@contextmanager
def serve_ionicon(source: Source, hosting: Hosting) -> Iterator[ConfigKeys]:
    broker = BrokerEmulator(IoniconEmulator(source).cycle, scan_s=hosting.scan_s)
    with on_tcp(broker, hosting.port) as server:
        yield {"driver": "ionicon-mqtt", "host": LOOPBACK, "port": server.port}


@contextmanager
def serve_files(
    write: Callable[[Source, Path], Iterator[None]], source: Source, hosting: Hosting
) -> Iterator[ConfigKeys]:
    incoming = hosting.folder / "incoming"
    incoming.mkdir()
    with stepping(_deleting_oldest(write(source, incoming), incoming), hosting.scan_s):
        yield {"driver": "folder", "path": str(incoming), "settle_s": hosting.scan_s / 2}


def _deleting_oldest(steps: Iterator[None], folder: Path) -> Iterator[None]:
    for _ in steps:
        by_age = sorted(folder.glob("run*"), key=lambda path: path.stat().st_mtime_ns)
        for path in by_age[:-_FILES_KEPT]:
            path.unlink()
        yield
