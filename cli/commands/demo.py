"""``ionnose demo``."""

import math
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...spectra.errors import InputError
from ..output.console import describe_result, remark
from .run import POLL_S, stop_requests


class Kind(StrEnum):
    MS = "ms"
    IMS = "ims"
    GCIMS = "gcims"
    PTR = "ptr"


def demo(
    instrument: Annotated[Kind, typer.Option(help="The kind of instrument to emulate.")] = Kind.MS,
    duration: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", min=0, help="Stop this long after the first label. By default, one batch."
        ),
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Instead, write simulated mass spectra as a CSV table."),
    ] = None,
    seed: Annotated[
        int,
        typer.Option(metavar="NUMBER", min=0, max=9999, help="With --table: another gives other batches."),
    ] = 0,
) -> None:
    """Label a simulated fermentation, through an emulated instrument and the real daemon."""
    if table is None and seed:
        raise InputError("--seed picks the batches of a table. Add --table FILE, or leave it out.")
    if table is None:
        _label_a_batch(instrument, duration)
        return
    if instrument != Kind.MS or duration is not None:
        raise InputError(
            "--table writes a quadrupole's scans, and ends. Leave out --instrument and --duration."
        )
    from ...daemon.demo.table import write_table

    remark(f"Wrote {write_table(table, seed)} simulated samples to {table}.")


def _label_a_batch(instrument: Kind, duration: float | None) -> None:
    from ...daemon.demo.rigs import RIGS
    from ...daemon.demo.run import SCANS_PER_BATCH, TRAINING_BATCHES, LiveBatch, train_on_batches

    rig = RIGS[instrument]
    remark(
        f"All data here are simulated. Training on {TRAINING_BATCHES} batches, as {rig.description} sees them..."
    )
    bundle = train_on_batches(rig)
    remark(f"Selected: {', '.join(bundle.model.features)}. Now a new batch, in which a yeast gets in.")
    batch = LiveBatch(rig)
    deadline = math.inf
    with stop_requests() as stop_requested, batch.labelled(bundle) as (daemon, labels):
        remark(f"Watch it at {daemon.dashboard_url} (the token is in {daemon.config.data_dir / 'token'})")
        while not stop_requested() and not daemon.wait(0) and time.monotonic() < deadline:
            message = labels.receive(POLL_S)
            if message is None:
                continue
            truth = batch.truth(message["seq"])
            print(
                f"simulated hour {truth.hour:4.1f}  truth {truth.label:8} label {describe_result(message)}",
                flush=True,
            )
            if duration is not None:
                deadline = min(deadline, time.monotonic() + duration)
            elif message["seq"] == SCANS_PER_BATCH:
                break
