"""Every driver behind its emulator, with the same handles on each."""

from collections.abc import Callable
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import count
from typing import NamedTuple

from fermenting import seen
from ims_runs import STATES
from lab import free_port, mosquitto
from paho.mqtt import publish
from specimens import QUICK, write_table

from ionnose.drivers.hiden.emulator import HidenEmulator
from ionnose.drivers.ionicon.emulator import IoniconEmulator
from ionnose.drivers.ionicon.frames import CYCLE_TOPIC
from ionnose.drivers.ionvision.emulator import IonVisionEmulator
from ionnose.drivers.lines.emulator import LinesEmulator
from ionnose.drivers.mks.emulator import MksEmulator
from ionnose.drivers.scope.emulator import ScopeEmulator
from ionnose.drivers.simulation import Dms, DriftTube, PtrTof, Quadrupole
from ionnose.drivers.simulation.server import on_pty, on_tcp, stepping
from ionnose.drivers.srs.emulator import RgaEmulator
from ionnose.models.training import train
from ionnose.spectra.scan import Sample

SCAN_S = 0.05
ANALYSERS = {
    "ms": lambda seed: lambda state, head=Quadrupole(seed): seen(head, state),  # noqa: B008
    "ims": lambda seed: DriftTube(seed).scan,
    "dms": lambda seed: Dms(seed).scan,
    "ptr": lambda seed: PtrTof(seed).scan,
}


class Rig(NamedTuple):
    keys: dict
    spoil: Callable
    unplug: Callable
    replug: Callable
    is_safe: Callable = lambda: True


@cache
def model_for(kind):
    analysers = [ANALYSERS[kind](seed) for seed in range(4)]
    samples = [
        Sample(f"{s.label}{n}", [scan(s)], s.label) for n, scan in enumerate(analysers) for s in STATES
    ]
    return train(samples, QUICK, validate=False)


def hosted(stack, emulator, fault, keys, serve=on_tcp, **more):
    host = stack.enter_context(serve(emulator))
    where = {"port": host.port} if "host" in keys else {"port": host.url}
    return Rig(keys | where, lambda: emulator.inject(fault), host.unplug, host.replug, **more)


def srs(stack, source, _):
    head = RgaEmulator(lambda: source().values, noise=False, scan_s=SCAN_S)
    return hosted(
        stack, head, "surplus bytes", {"filament": True}, on_pty, is_safe=lambda: not head.settings["FL"]
    )


def hiden(stack, source, _):
    head = HidenEmulator(lambda: source().values, scan_s=4 * SCAN_S)
    return hosted(stack, head, "garble", {"filament": True}, on_pty, is_safe=lambda: not head.lit)


def mks(stack, source, _):
    head = MksEmulator(lambda: source().values, scan_s=SCAN_S)
    return hosted(
        stack, head, "garble", {"host": "127.0.0.1", "filament": True}, is_safe=lambda: not head.lit
    )


def ionvision(stack, source, _):
    return hosted(
        stack, IonVisionEmulator(source, scan_s=SCAN_S), "lost point", {"host": "127.0.0.1", "poll_s": 0.02}
    )


def scope(stack, source, _):
    return hosted(stack, ScopeEmulator(source, sweeps=8, sweep_s=0.002), "long block", {"sweeps": 8})


def lines(stack, source, _):
    keys = {"technique": "ms", "first": 1, "last": 100, "points": 100}
    return hosted(stack, LinesEmulator(lambda: source().values, scan_s=2 * SCAN_S), "short line", keys)


def ionicon(stack, source, _):
    port, broker, instrument = free_port(), stack.enter_context(ExitStack()), IoniconEmulator(source)

    def send(messages):
        with suppress(OSError):
            publish.multiple(list(messages), "127.0.0.1", port)

    def replug():
        broker.enter_context(mosquitto(port))

    replug()
    stack.enter_context(stepping((send(instrument.cycle()) for _ in count()), 2 * SCAN_S))
    return Rig(
        {"host": "127.0.0.1", "port": port}, lambda: send([(CYCLE_TOPIC, b"junk")]), broker.close, replug
    )


def folder(stack, source, place):
    (share := place / "share").mkdir()
    link = place / "incoming"
    link.symlink_to(share)
    files = (write_table(share / f"{n:05}.csv", [Sample("a", [source()])]) for n in count())
    stack.enter_context(stepping(files, 2 * SCAN_S))
    keys = {"path": link, "settle_s": 0.05}
    return Rig(
        keys, lambda: (share / "bad.csv").write_text("a,b"), link.unlink, lambda: link.symlink_to(share)
    )


RIGS = {
    "srs-rga": ("ms", srs),
    "hiden": ("ms", hiden),
    "mks": ("ms", mks),
    "ionvision": ("dms", ionvision),
    "scpi-scope": ("ims", scope),
    "serial-lines": ("ms", lines),
    "ionicon-mqtt": ("ptr", ionicon),
    "folder": ("ms", folder),
}


@contextmanager
def rigged(driver, place, gas):
    """``gas`` is a list, whose last state is measured."""
    kind, make = RIGS[driver]
    measure = ANALYSERS[kind](9)
    model_for(kind).save(place / "a.model")
    with ExitStack() as stack:
        rig = make(stack, lambda: measure(gas[-1]), place)
        yield rig._replace(keys={"driver": driver, "model": "a.model", **rig.keys})
