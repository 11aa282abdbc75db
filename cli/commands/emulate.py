"""``ionnose emulate``."""

from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Annotated

import typer

from ..output.console import remark
from .run import POLL_S, stop_requests

if TYPE_CHECKING:
    from ...daemon.demo.emulation import Phase

_DRIVERS = "srs-rga, hiden, mks, serial-lines, scpi-scope, ionvision, ionicon-mqtt, or folder for a GC-IMS."
_SCENARIOS = "Or 'sterile medium', 'lactic culture' or 'clostridial contamination'."


def emulate(
    driver: Annotated[str, typer.Argument(metavar="DRIVER", help=_DRIVERS, show_default=False)],
    scenario: Annotated[str, typer.Option(metavar="NAME", help=_SCENARIOS)] = "yeast contamination",
    pace: Annotated[
        float, typer.Option(metavar="HOURS", help="Simulated hours a minute. A batch has 24.")
    ] = 12.0,
    port: Annotated[int, typer.Option(metavar="NUMBER", help="The TCP port; 0 for any free one.")] = 0,
    model: Annotated[
        Path | None, typer.Option(metavar="BUNDLE", help="A model for the config to name.")
    ] = None,
) -> None:
    """Stand in for an instrument, and print a config that reaches it.

    It measures one simulated batch after another until Ctrl-C. As each phase ends, its true label and its
    times go to standard error, as arguments for `ionnose label CONFIG`.
    """
    from ...daemon.demo import emulation

    phases: SimpleQueue[Phase] = SimpleQueue()
    with (
        stop_requests() as stop_requested,
        emulation.emulate(
            driver, scenario=scenario, pace=pace, port=port, model=model, on_phase=phases.put
        ) as emulated,
    ):
        print(emulated.config, end="", flush=True)
        remark(f"Emulating {emulated.description}. All data are simulated: {scenario}, batch after batch.")
        remark("Save the config, and give it to `ionnose run` in another terminal. Ctrl-C ends.")
        remark("The true phases follow as they end. To label one, paste it after `ionnose label CONFIG`.")
        while not stop_requested():
            with suppress(Empty):
                remark(_label_arguments(phases.get(timeout=POLL_S)))


def _label_arguments(phase: "Phase") -> str:
    start, end = (moment.isoformat(timespec="milliseconds") for moment in (phase.start, phase.end))
    return f"{phase.label:7} --from {start} --to {end}"
