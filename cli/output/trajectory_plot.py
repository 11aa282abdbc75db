"""The plot of batches against their reference trajectory."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ...models.trajectory.follower import Position
from ...models.trajectory.model import Trajectory
from ...spectra.batch_record import BatchRecord
from .plots import new_figure, save_figure

# These are judgements about legibility. Matplotlib's cycle has ten colours, and one is grey.
_COLOURS = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9")
_QUIET = "0.7"
_LOWEST_DEVIATION = 0.05


def plot_batches(
    trajectory: Trajectory,
    batches: Sequence[BatchRecord],
    positions: Sequence[Sequence[Position]],
    title: str,
    image: Path,
) -> None:
    """Draw each batch's deviation and progress against time. The first batches with an alarm are named."""
    alarms = [next((at for at, row in enumerate(rows) if row.alarm), None) for rows in positions]
    alarm_count = sum(at is not None for at in alarms)
    note = " (provisional limits)" if trajectory.is_provisional else ""
    figure = new_figure(f"{title}: an alarm in {alarm_count} of {len(batches)} batches{note}")
    deviation_axes, progress_axes = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    colours = iter(_COLOURS)
    lines = []
    labels = []
    for batch, rows, alarm in zip(batches, positions, alarms, strict=True):
        colour = _QUIET if alarm is None else next(colours, "0.3")
        is_named = colour in _COLOURS
        style = {"color": colour, "linewidth": 1.5 if is_named else 0.7, "zorder": 3 if is_named else 2}
        deviations = np.array([row.deviation for row in rows], dtype=float)
        (line,) = deviation_axes.plot(batch.hours, deviations, **style)
        progress_axes.plot(batch.hours, [row.progress for row in rows], **style)
        if alarm is not None and is_named:
            deviation_axes.plot(batch.hours[alarm], deviations[alarm], "o", **style)
            lines.append(line)
            labels.append(f"{batch.name}: {rows[alarm].reason}")
    _draw_reference(trajectory, deviation_axes, progress_axes)
    if lines:
        legend = figure.legend(lines, labels, loc="outside lower left", fontsize="small", frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    save_figure(figure, image)


def _draw_reference(trajectory: Trajectory, deviation_axes: Axes, progress_axes: Axes) -> None:
    stages = trajectory.reference.stages
    deviation_axes.axhline(1, color="black", linestyle="--", linewidth=1)
    deviation_axes.set(yscale="log", ylabel="deviation (dashed: the limit)")
    deviation_axes.yaxis.set_major_formatter("{x:g}")
    deviation_axes.set_ylim(bottom=_LOWEST_DEVIATION)
    usual_hours = (stages.start_h, stages.start_h + stages.duration_h)
    progress_axes.plot(usual_hours, (0, 1), color="black", linestyle="--", linewidth=1, zorder=4)
    progress_axes.set(xlabel="hours", ylabel="progress (dashed: usual)")
    progress_axes.yaxis.set_major_formatter(PercentFormatter(1))
