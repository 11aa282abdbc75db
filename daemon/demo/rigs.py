"""The emulated instruments, by the demo's names and by driver."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...drivers.simulation import Dms, DriftTube, GcDriftTube, PtrTof, Quadrupole, State
from ...drivers.simulation.mea_writer import deliver
from ...drivers.simulation.tofdaq_writer import acquire
from ...spectra.scan import Axis, Scan
from . import hosts

# Far faster than a real instrument, so that a whole batch of the demo passes in half a minute.
SCAN_S = 0.25
# Drift times lengthen as if the weather changed, so that the demo has something to align.
_STRETCH_PER_DAY = 0.03

Measure = Callable[[State], Scan]


class Rig(NamedTuple):
    """``analyser`` makes a seeded instrument. ``serve`` puts its scans behind an emulator, and yields its config."""

    description: str
    analyser: Callable[[int], Measure]
    serve: hosts.Serve
    hours_between_training_scans: float = 1.0


def _quadrupole(seed: int) -> Measure:
    analyser = Quadrupole(seed)
    masses = Axis.of_channels(range(1, hosts.LAST_MASS + 1))
    return lambda state: Scan(analyser.spectrum(state), (masses,), "ms", "A")


def _drifting_tube(seed: int) -> Measure:
    tube = DriftTube(seed)
    return lambda state: tube.scan(state, stretch=1 + _STRETCH_PER_DAY * state.hour / 24)


RIGS = {
    "ms": Rig("an SRS quadrupole", _quadrupole, hosts.serve_rga),
    "ims": Rig("a drift tube on an oscilloscope", _drifting_tube, hosts.serve_scope),
    "gcims": Rig("a GC-IMS", lambda seed: GcDriftTube(seed).scan, partial(hosts.serve_files, deliver), 2.0),
    "ptr": Rig("a PTR-TOF", lambda seed: PtrTof(seed).scan, partial(hosts.serve_files, acquire), 2.0),
}
RIGS_BY_DRIVER = {
    "folder": RIGS["gcims"],
    "hiden": Rig("a Hiden quadrupole", _quadrupole, hosts.serve_hiden),
    "ionicon-mqtt": RIGS["ptr"]._replace(serve=hosts.serve_ionicon),
    "ionvision": Rig("an IonVision", lambda seed: Dms(seed).scan, hosts.serve_ionvision),
    "mks": Rig("an MKS quadrupole", _quadrupole, hosts.serve_mks),
    "scpi-scope": RIGS["ims"],
    "serial-lines": Rig("a home-built quadrupole", _quadrupole, hosts.serve_lines),
    "srs-rga": RIGS["ms"],
}
