"""The ranges that scans cover. What lies outside them was not measured, which is not the same as zero."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

from .channels import list_channels
from .errors import InvalidScanError
from .scan import Axis, Sample, Scan

# Judgements. Calibration moves the ends of a mass axis by less than one mass, and runs of one method differ
# by a few spectra.
_TOLERANCE_TH = 0.9
_TOLERANCE_FRACTION = 0.02


class Span(NamedTuple):
    """The first and the last position along one axis."""

    name: str
    unit: str
    first: float
    last: float

    @classmethod
    def of(cls, axis: Axis) -> Self:
        return cls(axis.name, axis.unit, float(axis.values.min()), float(axis.values.max()))

    def falls_short_of(self, other: "Span") -> bool:
        tolerance = _TOLERANCE_TH if self.unit == "Th" else _TOLERANCE_FRACTION * (other.last - other.first)
        return self.first > other.first + tolerance or self.last < other.last - tolerance

    def __str__(self) -> str:
        ends = f"{self.first:.4g} to {self.last:.4g}"
        return f"m/z {ends}" if self.unit == "Th" else f"{self.name} {ends} {self.unit}"


def mass_span(first: float, last: float) -> Span:
    return Span("mz", "Th", first, last)


def check_coverage(span: Span, trained: Span, lost: Sequence[str]) -> None:
    """Raise ``InvalidScanError`` if a scan covers less than training did, and so has ``lost`` channels."""
    if lost and span.falls_short_of(trained):
        raise InvalidScanError(
            f"the scan covers {span}, but the model needs {trained}, so it has no value for {list_channels(lost)}"
        )


def narrow_samples(samples: Sequence[Sample], spans_of: Callable[[Scan], Sequence[Span]]) -> Iterator[str]:
    """Yield a sentence for each axis along which some samples cover less than the others."""
    by_axis: dict[str, dict[int, Span]] = {}
    for position, sample in enumerate(samples):
        for span in (span for scan in sample.scans for span in spans_of(scan)):
            by_sample = by_axis.setdefault(span.name, {})
            before = by_sample.get(position, span)
            by_sample[position] = span._replace(
                first=min(span.first, before.first), last=max(span.last, before.last)
            )
    for by_sample in by_axis.values():
        full = _full_span(list(by_sample.values()))
        narrow = [position for position, span in by_sample.items() if span.falls_short_of(full)]
        narrow.sort(key=lambda position: by_sample[position].last - by_sample[position].first)
        if narrow:
            names = [f"{samples[position].name} ({by_sample[position]})" for position in narrow]
            yield (
                f"These samples cover a narrower range than the others' {full}: {list_channels(names)}. "
                "The model can use only what all samples cover. Remove them, or measure them again."
            )


def _full_span(spans: Sequence[Span]) -> Span:
    """Return how far two samples reach at each end: nothing could be learned where one alone went further."""
    rank = 1 if len(spans) > 2 else 0
    firsts = sorted(span.first for span in spans)
    lasts = sorted((span.last for span in spans), reverse=True)
    return spans[0]._replace(first=firsts[rank], last=lasts[rank])
