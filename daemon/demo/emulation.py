"""An emulated instrument that measures one simulated batch after another, for rehearsing with no hardware."""

import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from ...drivers.simulation import Batch
from ...spectra.errors import InputError
from ...spectra.scan import Scan
from .hosts import LOOPBACK, ConfigKeys, Hosting, toml_lines
from .rigs import RIGS_BY_DRIVER, Measure

# A faster pace shortens the scans instead, so that even the shortest phase has a dozen.
_MIN_SCANS_PER_BATCH = 120
# A slower pace adds scans instead, so that no driver takes the pause for silence.
_MAX_SCAN_S = 1.0
# A scan then takes 17 ms, which is about as fast as the emulators answer.
_MAX_PACE = 720
# Beyond the seeds of the demo's table, so that a model trained on that has not met these batches.
_FIRST_SEED = 1_000_000
_DASHBOARD_PORT = 8050
_MAX_PORT = 65535


@dataclass(frozen=True)
class Phase:
    """A period in which the simulated vessel had one true label.

    Attributes:
        batch: The number of the batch, from 1.
        label: ``sterile``, ``lactic``, ``yeast`` or ``clostridium``.
        start: When its first scan was measured, with the local zone.
        end: When its last scan was.
    """

    batch: int
    label: str
    start: datetime
    end: datetime


@dataclass(frozen=True)
class Emulation:
    """A running emulator.

    Attributes:
        description: The instrument in words, such as "an SRS quadrupole".
        keys: The keys of an instrument's table that reach it.
        config: The text of a whole config, in which it is the instrument ``offgas``.
    """

    description: str
    keys: ConfigKeys
    config: str


@contextmanager
def emulate(
    driver: str,
    *,
    scenario: str = "yeast contamination",
    pace: float = 12.0,
    port: int = 0,
    model: str | Path | None = None,
    on_phase: Callable[[Phase], object] | None = None,
) -> Iterator[Emulation]:
    """Serve an emulated instrument on loopback, for the length of a ``with`` block.

    It measures simulated batches of 24 hours, one after another, each a little different. Simulated time
    passes with the scans, so it stands still while an instrument that scans on request is not asked.

    Args:
        driver: The name of the driver whose instrument to emulate, such as ``"srs-rga"``.
        scenario: ``"sterile medium"``, ``"lactic culture"``, ``"yeast contamination"`` or
            ``"clostridial contamination"``.
        pace: Simulated hours a minute, up to 720. At 12 a batch takes about two minutes.
        port: The TCP port, or 0 for any free one. ``folder`` has none, and writes to a temporary folder.
        model: A bundle for the config to name. Without one, the daemon only records.
        on_phase: Called with each ``Phase`` that has ended, from the emulator's thread.

    Yields:
        The emulation, with its config.

    Raises:
        InputError: The driver has no emulator, an argument is out of range, or the port is taken.
    """
    _check_arguments(driver, pace, port, model)
    rig = RIGS_BY_DRIVER[driver]
    batch_s = 60 * Batch.duration_h / pace
    scan_s = min(batch_s / _MIN_SCANS_PER_BATCH, _MAX_SCAN_S)
    vessel = _Vessel(scenario, rig.analyser(_FIRST_SEED), round(batch_s / scan_s), on_phase)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="ionnose-emulate-")))
        try:
            keys = stack.enter_context(rig.serve(vessel.next_scan, Hosting(scan_s, folder, port)))
        except OSError as error:
            if not port:
                raise
            raise InputError(
                f"port {port} cannot be used: {error.strerror}. Give another, or none."
            ) from error
        yield Emulation(rig.description, keys, _config_text(keys, model))


def _check_arguments(driver: str, pace: float, port: int, model: str | Path | None) -> None:
    if driver not in RIGS_BY_DRIVER:
        raise InputError(f"there is no emulator for {driver!r}. Use one of: {', '.join(RIGS_BY_DRIVER)}.")
    if not 0 < pace <= _MAX_PACE:
        raise InputError(
            f"the pace is {pace:g} simulated hours a minute. Give one above 0, up to {_MAX_PACE}."
        )
    if not 0 <= port <= _MAX_PORT:
        raise InputError(f"there is no port {port}. Give one up to {_MAX_PORT}, or none.")
    if port and driver == "folder":
        raise InputError("the emulator for folder writes files, and has no port. Leave the port out.")
    if model is not None and not Path(model).is_file():
        raise InputError(f"the model {model} is not a file. Make one with `ionnose train`, or leave it out.")


class _Vessel:
    """Runs one batch after another, a step for each scan, and tells of each phase when it is over."""

    def __init__(
        self,
        scenario: str,
        measure: Measure,
        scans_per_batch: int,
        on_phase: Callable[[Phase], object] | None,
    ) -> None:
        self._scenario = scenario
        self._measure = measure
        self._scans_per_batch = scans_per_batch
        self._on_phase = on_phase
        self._batch = Batch(scenario, _FIRST_SEED)
        self._scan_count = 0
        self._phase: Phase | None = None

    def next_scan(self) -> Scan:
        finished, step = divmod(self._scan_count, self._scans_per_batch)
        self._scan_count += 1
        if finished and not step:
            self._batch = Batch(self._scenario, _FIRST_SEED + finished)
        state = self._batch.state(step / self._scans_per_batch * Batch.duration_h)
        self._note(finished + 1, state.label)
        return self._measure(state)

    def _note(self, batch: int, label: str) -> None:
        now = datetime.now().astimezone()
        last = self._phase
        if last and (last.batch, last.label) == (batch, label):
            self._phase = Phase(batch, label, last.start, now)
            return
        self._phase = Phase(batch, label, now, now)
        if last and self._on_phase:
            self._on_phase(last)


def _config_text(keys: ConfigKeys, model: str | Path | None) -> str:
    """Give it a data folder and ports of its own, so that it disturbs no real installation."""
    model_key = {"model": str(Path(model).absolute())} if model else {}
    lines = [
        "# An emulated instrument. All that it measures is simulated.",
        f'data_dir = "simulated-{keys["driver"]}"',
        "",
        "[publish]",
        f'events = "tcp://{LOOPBACK}:*"',
        f'control = "tcp://{LOOPBACK}:*"',
        "",
        "[dashboard]",
        f'listen = "{LOOPBACK}:{_dashboard_port()}"',
        "",
        "[instruments.offgas]",
        *toml_lines({**keys, **model_key}),
    ]
    return "\n".join(lines) + "\n"


def _dashboard_port() -> int:
    """Return the usual port if it is free, and otherwise 0, for the daemon to choose."""
    try:
        with socket.create_server((LOOPBACK, _DASHBOARD_PORT)):
            return _DASHBOARD_PORT
    except OSError:
        return 0
