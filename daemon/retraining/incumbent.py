"""The active model, and what it was taught."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from sqlite_utils import Database

from ...models.bundle.bundle import Bundle
from ..protocol.requests import FittedPeriod
from ..store import labels, models, references
from ..store.training_sets import Source


@dataclass(frozen=True)
class Incumbent:
    """The active ``bundle``, and the recorded periods that it was ``fitted_on``.

    ``first`` is the last model before it, or itself, that was not retrained here. The store lacks its data.
    """

    bundle: Bundle
    fitted_on: list[FittedPeriod]
    first: Bundle | None

    @classmethod
    def load(cls, db: Database, instrument: str, quantity: str | None) -> Self | None:
        lineage = [line.model for line in models.lineages(db, instrument).get(quantity, [])]
        if not lineage:
            return None
        periods = models.fitted_on(db, lineage[-1])
        if periods and periods[0].truth is None:
            periods = _with_truths(db, instrument, quantity, lineage[-1], periods)
        imported = [model_id for model_id in lineage if not models.fitted_on(db, model_id)]
        return cls(models.load(db, lineage[-1]), periods, models.load(db, imported[-1]) if imported else None)

    def taught(self, source: Source) -> str | float | None:
        """Return the label or value that a scan had when the model was fitted on its period, if it was."""
        for period in self.fitted_on:
            if period.stream == source.period.stream and period.from_ms <= source.time_ms <= period.to_ms:
                return period.truth
        return None

    def overruled(self, sources: Iterable[Source]) -> set[str | None]:
        """Name the classes, or ``None`` for a quantity, of which most of what it was taught has been corrected."""
        votes: defaultdict[str | None, Counter[bool]] = defaultdict(Counter)
        for source in sources:
            taught = self.taught(source)
            if taught is not None:
                votes[taught if isinstance(taught, str) else None][taught != source.period.truth] += 1
        return {name for name, corrected in votes.items() if corrected[True] > corrected[False]}


def _with_truths(
    db: Database, instrument: str, quantity: str | None, model_id: str, periods: list[FittedPeriod]
) -> list[FittedPeriod]:
    """Format 1 kept only the times. Labels and values are never erased, so the rest can be looked up."""
    fitted_ms = next(line.time_ms for line in models.history(db, instrument) if line.model == model_id)
    if quantity is None:
        times = {period[:2] for period in periods}
        return [
            FittedPeriod(interval.from_ms, interval.to_ms, interval.stream, interval.label)
            for interval in labels.intervals(db, instrument, as_of_ms=fitted_ms)
            if interval[:2] in times
        ]
    query = """SELECT stream, value FROM reference_values
               WHERE instrument = ?1 AND quantity = ?2 AND time_ms <= ?3 AND abs(at_ms - ?4) <= ?5
               AND value IS NOT NULL
               ORDER BY abs(at_ms - ?4), id DESC LIMIT 1"""
    return [
        period._replace(stream=stream, truth=value)
        for period in periods
        for stream, value in db.execute(
            query, (instrument, quantity, fitted_ms, period.to_ms, references.REACH_MS)
        ).fetchall()
    ]
