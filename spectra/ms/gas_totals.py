"""The CO2 that a batch has made and the oxygen that it has used, summed from its rates."""

from collections.abc import Mapping
from typing import NamedTuple, Self

RATES = ("cer_mmol_l_h", "our_mmol_l_h")
FIGURES = ("co2_total_mmol_l", "o2_total_mmol_l", "total_gap_h", "total_uncalibrated_h")

_MS_PER_HOUR = 3_600_000
# A judgement: a rate that was guessed for less of a batch than this moves its totals by a few percent at most.
_MAX_DOUBTFUL_FRACTION = 0.1


class Totals(NamedTuple):
    """The sums from ``start_ms`` to ``time_ms``, with the ``RATES`` at that time; none before the first scan."""

    start_ms: int
    time_ms: int
    rates: Mapping[str, float]
    co2_total_mmol_l: float = 0.0
    o2_total_mmol_l: float = 0.0
    total_gap_h: float = 0.0
    total_uncalibrated_h: float = 0.0

    @classmethod
    def starting(cls, start_ms: int) -> Self:
        return cls(start_ms, start_ms, {})

    @classmethod
    def published(cls, start_ms: int, time_ms: int, figures: Mapping[str, float]) -> Self:
        """Take the totals of a result that has all the ``RATES`` and ``FIGURES``."""
        co2, o2, gap_h, uncalibrated_h = (figures[name] for name in FIGURES)
        return cls(start_ms, time_ms, {name: figures[name] for name in RATES}, co2, o2, gap_h, uncalibrated_h)

    def after(
        self,
        time_ms: int,
        figures: Mapping[str, float],
        max_gap_ms: int,
        *,
        is_calibrated: bool,
        has_skipped: bool = False,
    ) -> Self:
        """Add the time up to a later scan, with a straight line between the rates at its two ends.

        A step beyond ``max_gap_ms`` or over a skipped scan is summed alike, and counted as a gap. Before a
        batch's first scan, the rates are that scan's; or, beyond ``max_gap_ms``, they rose from zero.
        """
        rates = {name: figures[name] for name in RATES}
        step_h = (time_ms - self.time_ms) / _MS_PER_HOUR
        is_long = time_ms - self.time_ms > max_gap_ms
        is_gap = is_long or has_skipped
        earlier = self.rates or (dict.fromkeys(RATES, 0.0) if is_long else rates)
        made, used = (step_h * (earlier[name] + rates[name]) / 2 for name in RATES)
        return self._replace(
            time_ms=time_ms,
            rates=rates,
            co2_total_mmol_l=self.co2_total_mmol_l + made,
            o2_total_mmol_l=self.o2_total_mmol_l + used,
            total_gap_h=self.total_gap_h + (step_h if is_gap else 0.0),
            total_uncalibrated_h=self.total_uncalibrated_h + (0.0 if is_calibrated else step_h),
        )

    def figures(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in FIGURES}

    def gap_warning(self) -> str | None:
        if not self._is_much(self.total_gap_h):
            return None
        return f"the totals bridge {self.total_gap_h:.1f} h without scans"

    def calibration_warning(self) -> str | None:
        if not self._is_much(self.total_uncalibrated_h):
            return None
        return "the totals were partly summed without a usable calibration"

    def _is_much(self, hours: float) -> bool:
        return hours > _MAX_DOUBTFUL_FRACTION * (self.time_ms - self.start_ms) / _MS_PER_HOUR
