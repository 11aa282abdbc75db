"""The emulated instruments of the demo."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import NamedTuple

from ...drivers.hosting import on_tcp
from ...drivers.simulation import Quadrupole, State
from ...drivers.srs.emulator import RgaEmulator
from ...spectra.scan import Axis, Scan

SCAN_S = 0.25

Measure = Callable[[State], Scan]
Keys = Mapping[str, object]


class Rig(NamedTuple):
    """``analyser`` makes a seeded instrument. ``serve`` puts its scans behind an emulator, and gives the config."""

    description: str
    analyser: Callable[[int], Measure]
    serve: Callable[[Callable[[], Scan], Path], AbstractContextManager[Keys]]
    hours_between_training_scans: float


def _quadrupole(seed: int) -> Measure:
    analyser, masses = Quadrupole(seed), Axis.of_channels(range(1, 101))
    return lambda state: Scan(analyser.spectrum(state), (masses,), "ms", "A")


@contextmanager
def _serve_rga(next_scan: Callable[[], Scan], _folder: Path) -> Iterator[Keys]:
    with on_tcp(RgaEmulator(lambda: next_scan().values, noise=False, scan_s=SCAN_S)) as host:
        yield {"driver": "srs-rga", "port": host.url, "last_mass": 100, "filament": True}


RIGS = {"ms": Rig("an SRS quadrupole", _quadrupole, _serve_rga, 1.0)}
