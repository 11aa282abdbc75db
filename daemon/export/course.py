"""One pass over a batch's results, which keeps a summary of bounded size however long the batch ran."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from ...spectra.ms.gas_totals import FIGURES, RATES, Totals
from ..protocol.messages import LabelMessage
from ..store.batches import Batch
from ..store.excerpts import StoredResult

# About one for every two pixels of a chart.
BIN_COUNT = 600
MAX_LISTED = 200
"""The most rows that one table of the report lists. It says so if there are more."""
CHARTED_OFFGAS = (*RATES, "rq")

# Judgements: one late scan or one missed turn of the valve is no gap, and neither is a few seconds' stall.
_GAP_IN_USUAL_STEPS = 3
_MIN_GAP_MS = 5000
# Fewer steps say nothing of what is usual, since they may all be gaps.
_MIN_USUAL_STEPS = 3


class Key(NamedTuple):
    """A figure of a result: its ``kind`` is ``value``, ``low``, ``high``, ``offgas`` or ``deviation``."""

    kind: str
    name: str = ""


class Extremes:
    """The least and the greatest value in each bin, so that a spike of one scan still shows."""

    def __init__(self) -> None:
        self.by_bin: dict[int, list[float]] = {}

    def add(self, index: int, value: float) -> None:
        extremes = self.by_bin.get(index)
        if extremes is None:
            self.by_bin[index] = [value, value]
        elif value < extremes[0]:
            extremes[0] = value
        elif value > extremes[1]:
            extremes[1] = value


@dataclass
class Span:
    """Results in a row that have one ``name``. ``doubtful`` counts those that are not ``ok``."""

    name: str
    from_ms: int
    to_ms: int
    detail: str | None = None
    count: int = 0
    doubtful: int = 0

    def extend(self, time_ms: int, is_ok: bool) -> None:
        self.to_ms = time_ms
        self.count += 1
        self.doubtful += not is_ok


@dataclass
class Spans:
    """The first ``MAX_LISTED`` spans, and the number of all."""

    listed: list[Span] = field(default_factory=list)
    count: int = 0
    _open: Span | None = None

    def add(self, name: str | None, time_ms: int, is_ok: bool, detail: str | None = None) -> None:
        if name is None:
            self._open = None
            return
        if self._open is None or self._open.name != name:
            self._open = Span(name, time_ms, time_ms, detail)
            self.count += 1
            if self.count <= MAX_LISTED:
                self.listed.append(self._open)
        self._open.extend(time_ms, is_ok)


class _Steps:
    """Times from one result to the next: how long they usually are, and the longest."""

    def __init__(self) -> None:
        self._counts_by_second: Counter[int] = Counter()
        self.longest: list[tuple[int, int]] = []
        """A heap of lengths, each with its start."""

    def add(self, from_ms: int, to_ms: int) -> None:
        step_ms = to_ms - from_ms
        self._counts_by_second[round(step_ms / 1000)] += 1
        if step_ms > _MIN_GAP_MS:
            push = heapq.heappush if len(self.longest) < MAX_LISTED else heapq.heappushpop
            push(self.longest, (step_ms, from_ms))

    def limit_ms(self) -> int | None:
        """Return the length beyond which a step is a gap, if enough steps are known."""
        total = self._counts_by_second.total()
        below = 0
        for step_s, count in sorted(self._counts_by_second.items()):
            below += count
            if total >= _MIN_USUAL_STEPS and 2 * below >= total:
                return max(_MIN_GAP_MS, _GAP_IN_USUAL_STEPS * 1000 * step_s)
        return None

    def count_beyond(self, limit_ms: int) -> int:
        return sum(count for step_s, count in self._counts_by_second.items() if 1000 * step_s > limit_ms)


class Course:
    """What a batch's results say, up to ``end_ms``. ``max_gap_ms`` is that of the off-gas totals."""

    def __init__(self, batch: Batch, end_ms: int, max_gap_ms: int, results: Iterable[StoredResult]) -> None:
        self.batch = batch
        self.end_ms = end_ms
        self.bin_ms = (end_ms - batch.start_ms + 1) / BIN_COUNT
        self.figures: defaultdict[tuple[Key, bool], Extremes] = defaultdict(Extremes)
        """By figure, and by whether its values are to be trusted."""
        self.statuses: Counter[str] = Counter()
        self.status_bins: defaultdict[str, set[int]] = defaultdict(set)
        self.phase_of_bin: dict[int, str] = {}
        self.phases = Spans()
        self.doubts: defaultdict[str, Spans] = defaultdict(Spans)
        """When the results, a quantity or the off-gas figures were flagged, by which of those it was."""
        self.models: dict[str, Span] = {}
        self.totals = Totals.starting(batch.start_ms)
        self.damaged_count = 0
        self._max_gap_ms = max_gap_ms
        self._direct_steps = _Steps()
        self._skipping_steps = _Steps()
        """Those across other streams' turns, or across results that retention has thinned out."""
        self._first_ms: int | None = None
        self._last_ms = batch.start_ms
        self._last_seq = 0
        decoder = msgspec.json.Decoder(LabelMessage)
        for stored in results:
            try:
                message = decoder.decode(stored.body or "")
            except msgspec.DecodeError:
                self.damaged_count += 1
            else:
                self._add(stored, message)
        self.gaps, self.gap_count = self._find_gaps()

    def _add(self, stored: StoredResult, message: LabelMessage) -> None:
        time_ms = stored.time_ms
        index = int((time_ms - self.batch.start_ms) / self.bin_ms)
        is_ok = message.status == "ok"
        self._add_step(time_ms, message.seq or 0)
        self.statuses[message.status] += 1
        self.status_bins[message.status].add(index)
        self.phases.add(message.state or None, time_ms, is_ok)
        if message.state:
            self.phase_of_bin[index] = message.state
        for key, value, is_trusted in figures_of(message):
            self.figures[key, is_trusted].add(index, value)
        self._add_doubts(time_ms, message)
        self._add_models(time_ms, message)
        self._add_to_totals(stored, message)

    def _add_step(self, time_ms: int, seq: int) -> None:
        if self._first_ms is None:
            self._first_ms = time_ms
        else:
            steps = self._direct_steps if seq == self._last_seq + 1 else self._skipping_steps
            steps.add(self._last_ms, time_ms)
        self._last_ms = time_ms
        self._last_seq = seq

    def _add_doubts(self, time_ms: int, message: LabelMessage) -> None:
        status = message.status if message.status in ("unknown", "invalid") else None
        self.doubts["the scan"].add(status, time_ms, False, message.reason)
        warning = message.offgas_warning or None
        self.doubts["off-gas figures"].add("warning" if warning else None, time_ms, False, warning)
        for name, estimate in (message.quantities or {}).items():
            is_own = estimate.status not in ("ok", message.status)
            self.doubts[f"value of {name}"].add(
                estimate.status if is_own else None, time_ms, False, estimate.reason
            )

    def _add_models(self, time_ms: int, message: LabelMessage) -> None:
        statuses = {estimate.model: estimate.status for estimate in (message.quantities or {}).values()}
        if message.model:
            statuses.setdefault(message.model, message.status)
        for model, status in statuses.items():
            if model not in self.models:
                self.models[model] = Span(model, time_ms, time_ms)
            self.models[model].extend(time_ms, status == "ok")

    def _add_to_totals(self, stored: StoredResult, message: LabelMessage) -> None:
        """Take published totals as they are, and sum the rates where there are none, as the daemon does."""
        offgas = message.offgas
        if not offgas or not all(name in offgas for name in RATES):
            return
        if message.batch == self.batch.name and all(name in offgas for name in FIGURES):
            self.totals = Totals.published(self.batch.start_ms, stored.time_ms, offgas)
        else:
            is_calibrated = not (stored.is_of_format_1 or message.offgas_warning)
            self.totals = self.totals.after(
                stored.time_ms, offgas, self._max_gap_ms, is_calibrated=is_calibrated
            )

    def _find_gaps(self) -> tuple[list[tuple[int, int]], int]:
        """Return the longest periods without results, in their order, and the number of all."""
        start_ms = self.batch.start_ms
        if self._first_ms is None:
            return [(start_ms, self.end_ms)], 1
        direct_ms = self._direct_steps.limit_ms() or _MIN_GAP_MS
        skipping_ms = max(direct_ms, self._skipping_steps.limit_ms() or 0)
        edges = [(start_ms, self._first_ms), (self._last_ms, self.end_ms)]
        gaps = [(from_ms, to_ms) for from_ms, to_ms in edges if to_ms - from_ms > skipping_ms]
        count = len(gaps)
        for steps, limit_ms in ((self._direct_steps, direct_ms), (self._skipping_steps, skipping_ms)):
            found = [(from_ms, from_ms + step_ms) for step_ms, from_ms in steps.longest if step_ms > limit_ms]
            gaps += found
            count += max(len(found), steps.count_beyond(limit_ms))
        return sorted(gaps), count


def figures_of(message: LabelMessage) -> Iterator[tuple[Key, float, bool]]:
    """Yield each figure that the report draws, with its value and whether that is to be trusted."""
    estimates = message.quantities or {}
    for name, value in (message.values or {}).items():
        estimate = estimates.get(name)
        is_ok = (estimate.status if estimate else message.status) == "ok"
        yield Key("value", name), value, is_ok
        if is_ok and estimate and estimate.interval:
            yield Key("low", name), estimate.interval[0], True
            yield Key("high", name), estimate.interval[1], True
    if message.offgas:
        is_trusted = message.status != "invalid" and not message.offgas_warning
        for name in CHARTED_OFFGAS:
            if name in message.offgas:
                yield Key("offgas", name), message.offgas[name], is_trusted
    if message.deviation is not msgspec.UNSET:
        yield Key("deviation"), message.deviation, True
