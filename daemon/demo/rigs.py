"""The emulated instruments of the demo."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...drivers.scope.emulator import ScopeEmulator
from ...drivers.simulation import DriftTube, GcDriftTube, PtrTof, Quadrupole, State
from ...drivers.simulation.mea_writer import deliver
from ...drivers.simulation.server import on_tcp, stepping
from ...drivers.simulation.tofdaq_writer import acquire
from ...drivers.srs.emulator import RgaEmulator
from ...spectra.scan import Axis, Scan

# Far faster than a real instrument, so that a whole batch passes in half a minute.
SCAN_S = 0.25
_SWEEPS = 16
# Drift times lengthen as if the weather changed, so that the demo has something to align.
_STRETCH_PER_DAY = 0.03

Measure = Callable[[State], Scan]
ConfigKeys = Mapping[str, object]


class Rig(NamedTuple):
    """``analyser`` makes a seeded instrument. ``serve`` puts its scans behind an emulator, and yields its config."""

    description: str
    analyser: Callable[[int], Measure]
    serve: Callable[[Callable[[], Scan], Path], AbstractContextManager[ConfigKeys]]
    hours_between_training_scans: float


def _quadrupole(seed: int) -> Measure:
    analyser = Quadrupole(seed)
    masses = Axis.of_channels(range(1, 101))
    return lambda state: Scan(analyser.spectrum(state), (masses,), "ms", "A")


@contextmanager
def _serve_rga(next_scan: Callable[[], Scan], _folder: Path) -> Iterator[ConfigKeys]:
    with on_tcp(RgaEmulator(lambda: next_scan().values, noise=False, scan_s=SCAN_S)) as server:
        yield {"driver": "srs-rga", "port": server.url, "last_mass": 100, "filament": True}


@contextmanager
def _serve_scope(next_scan: Callable[[], Scan], _folder: Path) -> Iterator[ConfigKeys]:
    with on_tcp(ScopeEmulator(next_scan, sweeps=_SWEEPS, sweep_s=SCAN_S / _SWEEPS)) as server:
        yield {"driver": "scpi-scope", "port": server.url, "sweeps": _SWEEPS}


@contextmanager
def _serve_files(
    write: Callable[[Callable[[], Scan], Path], Iterator[None]], next_scan: Callable[[], Scan], folder: Path
) -> Iterator[ConfigKeys]:
    (folder / "incoming").mkdir()
    with stepping(write(next_scan, folder / "incoming"), SCAN_S):
        yield {"driver": "folder", "path": "incoming", "settle_s": SCAN_S / 2}


def _drifting_tube(seed: int) -> Measure:
    tube = DriftTube(seed)
    return lambda state: tube.scan(state, stretch=1 + _STRETCH_PER_DAY * state.hour / 24)


RIGS = {
    "ms": Rig("an SRS quadrupole", _quadrupole, _serve_rga, 1.0),
    "ims": Rig("a drift tube on an oscilloscope", _drifting_tube, _serve_scope, 1.0),
    "gcims": Rig("a GC-IMS", lambda seed: GcDriftTube(seed).scan, partial(_serve_files, deliver), 2.0),
    "ptr": Rig("a PTR-TOF", lambda seed: PtrTof(seed).scan, partial(_serve_files, acquire), 2.0),
}
