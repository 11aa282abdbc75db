"""The batch report's charts. All share one axis of age, and hold no names, which the page sets as text."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from ...spectra.scan import Floats
from .comparison import MS_PER_HOUR, AgeUnit, Curve
from .course import Course, Extremes, Key

# The palette of the dashboard's colours.js, which colour-blind eyes tell apart. Yellow is kept for `unknown`.
CLASS_COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9"),
    *("#d55e00", "#332288", "#999933", "#882255", "#44aa99"),
)
STATUS_COLOURS = {"ok": "#b9d9ee", "no-model": "#b5bcc4", "unknown": "#f0e442", "invalid": "#1d232a"}
"""In the order of drawing, so that one doubtful scan shows among many others."""
_OWN = "#0072b2"
_DOUBTFUL = "#d55e00"
_GOOD = "#9aa3ad"
_WIDTH_IN = 9.0
# A good batch's curve is broken at a step this many times its median. A judgement.
_GAP_IN_STEPS = 5


class Charts:
    """Each method returns a picture as a data URL. ``marks_ms`` are the times of notes."""

    def __init__(self, course: Course, marks_ms: Sequence[int], age_unit: AgeUnit) -> None:
        self._age_unit = age_unit
        self._course = course
        self._marks_ms = marks_ms
        self._bin_h = course.bin_ms / MS_PER_HOUR
        self._filled_bins = sorted(set().union(*course.status_bins.values()))

    def timeline(self, phase_colours: Mapping[str, str], alarms: Iterable[tuple[int, int]]) -> str:
        """Draw a strip each for the phases, the statuses and the periods of alarms."""
        figure, axes = self._chart(1.35)
        for phase, colour in phase_colours.items():
            bins = [index for index, name in self._course.phase_of_bin.items() if name == phase]
            axes.broken_barh(self._bars(bins), (1.6, 0.8), color=colour, linewidth=0.6)
        for status, colour in STATUS_COLOURS.items():
            bars = self._bars(self._course.status_bins.get(status, set()))
            axes.broken_barh(bars, (0.6, 0.8), color=colour, linewidth=0.6)
        periods = [(self._age_h(from_ms), (to_ms - from_ms) / MS_PER_HOUR) for from_ms, to_ms in alarms]
        axes.broken_barh(periods, (-0.4, 0.8), color=_DOUBTFUL, linewidth=0.6)
        axes.set(yticks=[0, 1, 2], yticklabels=["alarms", "status", "phase"], ylim=(-0.6, 2.6))
        return _data_url(figure)

    def figure(self, key: Key, good: Iterable[Curve], lab: Sequence[tuple[int, float]] = ()) -> str:
        """Draw a published figure over those of the good batches, with any lab values as dots."""
        figure, axes = self._chart()
        _draw_good(axes, good)
        figures = self._course.figures
        if key.kind == "value" and (Key("low", key.name), True) in figures:
            ages_h, low, _ = self._envelope(figures[Key("low", key.name), True])
            _, _, high = self._envelope(figures[Key("high", key.name), True])
            axes.fill_between(ages_h, low, high, color=_OWN, alpha=0.15, linewidth=0)
        if (key, True) in figures:
            ages_h, low, high = self._envelope(figures[key, True])
            axes.fill_between(ages_h, low, high, color=_OWN, linewidth=1.2, zorder=3)
            axes.plot(ages_h, high, ".", color=_OWN, markersize=1.5, zorder=3)
        if (key, False) in figures:
            ages_h, low, high = self._envelope(figures[key, False])
            axes.plot(ages_h, low, "x", ages_h, high, "x", color=_DOUBTFUL, markersize=3, mew=0.6, zorder=3)
        if key.kind == "deviation":
            axes.axhline(1, color=_DOUBTFUL, linestyle="--", linewidth=1)
        lab_ages_h = [self._age_h(at_ms) for at_ms, _ in lab]
        axes.plot(lab_ages_h, [value for _, value in lab], "o", color="k", mec="w", zorder=4, clip_on=False)
        return _data_url(figure)

    def signal(self, own: Curve, good: Iterable[Curve]) -> str:
        figure, axes = self._chart()
        _draw_good(axes, good)
        breaks = [(self._age_h((from_ms + to_ms) // 2), np.nan) for from_ms, to_ms in self._course.gaps]
        ages_h, values = np.array(sorted([*own, *breaks])).T
        axes.plot(ages_h, values, ".-", color=_OWN, linewidth=1.2, markersize=2)
        return _data_url(figure)

    def _age_h(self, time_ms: int) -> float:
        return (time_ms - self._course.batch.start_ms) / MS_PER_HOUR

    def _chart(self, height_in: float = 1.8) -> tuple[Figure, Axes]:
        figure = Figure(figsize=(_WIDTH_IN, height_in), dpi=140)
        axes = figure.add_axes((0.075, 0.42 / height_in, 0.91, 1 - 0.6 / height_in))
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.yaxis.get_offset_text().set_fontsize(8)
        self._draw_ages(axes)
        full_height = axes.get_xaxis_transform()
        gaps = [
            (self._age_h(from_ms), (to_ms - from_ms) / MS_PER_HOUR) for from_ms, to_ms in self._course.gaps
        ]
        axes.broken_barh(
            gaps, (0, 1), transform=full_height, facecolor="w", edgecolor="0.75", hatch="////", linewidth=0.4
        )
        marks_h = [self._age_h(time_ms) for time_ms in self._marks_ms]
        axes.plot(marks_h, [1.03] * len(marks_h), "kv", markersize=4, transform=full_height, clip_on=False)
        return figure, axes

    def _draw_ages(self, axes: Axes) -> None:
        """Positions are in hours, whatever the unit in which the ticks are named."""
        end_h = self._age_h(self._course.end_ms + 1)
        per_hour = MS_PER_HOUR / self._age_unit.length_ms
        ticks = AutoLocator().tick_values(0, end_h * per_hour)
        axes.set_xticks([tick / per_hour for tick in ticks], [f"{tick:g}" for tick in ticks])
        axes.set_xlim(0, end_h)
        axes.set_xlabel(f"batch age ({self._age_unit.name})", fontsize=8, labelpad=2)

    def _is_joined(self, earlier: int, later: int) -> bool:
        """Tell whether no gap lies between two bins."""
        middle_ms = self._course.batch.start_ms + (earlier + later + 1) / 2 * self._course.bin_ms
        return not any(from_ms < middle_ms < to_ms for from_ms, to_ms in self._course.gaps)

    def _with_following(self) -> Iterable[tuple[int, int | None]]:
        """Pair each bin that has results with the next one, unless a gap or the end comes first."""
        for index, following in zip(self._filled_bins, [*self._filled_bins[1:], None], strict=False):
            yield index, following if following and self._is_joined(index, following) else None

    def _bars(self, bins: Iterable[int]) -> list[tuple[float, float]]:
        """Return the start and length in hours of each of these bins, up to the next that has results."""
        chosen = set(bins)
        return [
            (index * self._bin_h, ((following or index + 1) - index) * self._bin_h)
            for index, following in self._with_following()
            if index in chosen
        ]

    def _envelope(self, extremes: Extremes) -> Floats:
        """Return ages, least and greatest values, with NaN at gaps and where results lack the figure."""
        points = []
        for index, following in self._with_following():
            age_h = (index + 0.5) * self._bin_h
            points.append([age_h, *extremes.by_bin.get(index, (np.nan, np.nan))])
            if following is None:
                points.append([age_h, np.nan, np.nan])
        return np.array(points).T


def _draw_good(axes: Axes, curves: Iterable[Curve]) -> None:
    for curve in curves:
        if len(curve) > 1:
            ages_h, values = np.array(curve).T
            steps_h = np.diff(ages_h)
            breaks = np.flatnonzero(steps_h > _GAP_IN_STEPS * np.median(steps_h)) + 1
            axes.plot(
                np.insert(ages_h, breaks, np.nan), np.insert(values, breaks, np.nan), color=_GOOD, lw=0.7
            )


def _data_url(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
