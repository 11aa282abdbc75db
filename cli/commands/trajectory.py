"""Commands that try the reference trajectory on tables of past batches."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...spectra.errors import InputError
from ..options import Json, check_destination
from ..output.console import print_json, print_table, remark
from ..table_options import with_table_options

if TYPE_CHECKING:
    from ...models.trajectory.follower import Position
    from ...spectra.batch_record import BatchRecord

app = typer.Typer(
    help="Learn a reference trajectory from a table of batches, and check others against it.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Data = Annotated[
    Path, typer.Argument(metavar="DATA", help="A table: batch, hours, then the channels.", show_default=False)
]
Plot = Annotated[Path | None, typer.Option(metavar="IMAGE", help="Draw the batches: .png, .svg or .pdf.")]
_MOSTLY = 0.5
# A gap of this fraction of a usual batch could hide a fault, and earns a warning. A judgement.
_LONG_GAP = 0.1
_TABLE_OPTIONS = ("ignore_column", "channel_column", "decimal", "encoding", "sheet")


@app.command()
@with_table_options(_TABLE_OPTIONS)
def learn(
    data: Data,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write it.", show_default=False)],
    plot: Plot = None,
    json: Json = False,
    *,
    table: dict[str, Any],
) -> None:
    """Learn how good batches run."""
    from ...drivers.files import read_batches
    from ...models.trajectory.model import Trajectory
    from ...spectra.channels import list_channels

    check_destination(out, [data])
    batches = read_batches(data, **table)
    with _naming(data):
        trajectory = Trajectory.learn(batches)
    trajectory.save(out)
    duration_h = trajectory.reference.stages.duration_h
    if json:
        print_json(
            {
                "batches": len(batches),
                "channels": trajectory.channels,
                "duration_h": duration_h,
                "provisional": trajectory.is_provisional,
                "odd_batches": trajectory.odd_batches,
                "excluded": trajectory.excluded,
                "deviations": trajectory.deviations,
            }
        )
    else:
        print(f"{out} follows {len(batches)} good batches, of about {duration_h:.3g} h.")
        print(f"It watches {list_channels(trajectory.channels)}.")
    warnings = trajectory.warnings()
    if unwatched := [name for name in batches[0].channels if name not in trajectory.channels]:
        warnings.append(f"too few batches have values of {list_channels(unwatched)} to watch them")
    for warning in warnings:
        (remark if json else print)(f"Warning: {warning}.")
    if plot:
        from ..output.trajectory_plot import plot_batches

        plot_batches(trajectory, batches, [trajectory.check(batch) for batch in batches], data.name, plot)


@app.command()
@with_table_options(_TABLE_OPTIONS)
def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `learn` wrote.", show_default=False)],
    data: Data,
    plot: Plot = None,
    json: Json = False,
    *,
    table: dict[str, Any],
) -> None:
    """Follow batches as the daemon would have. Prints a line for each batch, or with --json for each row."""
    from ...drivers.files import read_batches
    from ...models.trajectory.model import Trajectory

    trajectory = Trajectory.load(file)
    batches = read_batches(data, **table)
    with _naming(data):
        positions = [trajectory.check(batch) for batch in batches]
    if plot:
        from ..output.trajectory_plot import plot_batches

        plot_batches(trajectory, batches, positions, data.name, plot)
    if json:
        _print_rows(batches, positions)
    else:
        header = ("batch", "progress", "peak deviation", "first alarm", "at the end", "reason")
        print_table(header, map(_summary, batches, positions))
    if trajectory.is_provisional:
        remark(
            f"Warning: the limits are provisional, since they rest on {len(trajectory.deviations)} batches."
        )
    for batch in batches:
        _warn_of_missing_values(
            batch, trajectory.channels, _LONG_GAP * trajectory.reference.stages.duration_h
        )


@contextmanager
def _naming(data: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{data}: {error}") from error


def _print_rows(batches: Sequence["BatchRecord"], positions: Sequence[Sequence["Position"]]) -> None:
    """Keep the table's order, also where the rows of several batches are mixed."""
    by_line = {}
    for batch, of_batch in zip(batches, positions, strict=True):
        for line, hours, position in zip(batch.lines, batch.hours.tolist(), of_batch, strict=True):
            by_line[line] = {"batch": batch.name, "hours": hours, **position._asdict()}
    for line in sorted(by_line):
        print_json(by_line[line])


def _summary(batch: "BatchRecord", positions: Sequence["Position"]) -> tuple[str, ...]:
    deviations = [position.deviation for position in positions if position.deviation is not None]
    if not deviations:
        return (batch.name, "", "", "", "not judged", "it has no values")
    figures = (batch.name, f"{positions[-1].progress:.0%}", f"{max(deviations):.2f}")
    for hours, position in zip(batch.hours, positions, strict=True):
        if position.reason:
            return (
                *figures,
                f"{hours:.3g} h",
                "alarm" if positions[-1].alarm else "cleared",
                position.reason,
            )
    if positions[-1].deviation is None:
        last_h = max(h for h, at in zip(batch.hours, positions, strict=True) if at.deviation is not None)
        return (*figures, "none", "not judged", f"it has no values after hour {last_h:.3g}")
    return (*figures, "none", "", "")


def _warn_of_missing_values(batch: "BatchRecord", watched: tuple[str, ...], long_h: float) -> None:
    """Warn of blank rows that span ``long_h``, and of channels that most other rows, or the last ``long_h``, lack."""
    import numpy as np

    from ...models.trajectory.fitting import with_channels
    from ...spectra.channels import list_channels

    is_missing = np.isnan(with_channels(batch, watched).values)
    is_blank = is_missing.all(axis=1)
    edges = np.flatnonzero(np.diff(is_blank, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2):
        from_h, to_h = batch.hours[[first, stop - 1]]
        if to_h - from_h >= long_h:
            remark(
                f"Warning: batch {batch.name} has no values from hour {from_h:.3g} to {to_h:.3g}, "
                "so it was not judged there."
            )
    if is_blank.all():
        return
    hours = batch.hours[~is_blank]
    is_missing = is_missing[~is_blank]
    is_sparse = is_missing.mean(axis=0) > _MOSTLY
    has_ended = is_missing[hours >= hours[-1] - long_h].all(axis=0) & ~is_sparse
    for rows, is_lost in (("most rows", is_sparse), ("the last rows", has_ended)):
        if lost := [watched[at] for at in np.flatnonzero(is_lost).tolist()]:
            remark(
                f"Warning: {rows} of batch {batch.name} lack {list_channels(lost)}, so a fault there may be missed."
            )
