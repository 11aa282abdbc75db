"""Off-gas calibrations, which live in the audit trail, and batches' totals, which live in the results."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import msgspec
from sqlite_utils import Database

from ...spectra.ms.gas_calibration import Calibration
from ...spectra.ms.gas_totals import FIGURES, RATES, Totals
from .batches import Batch


class Calibrated(NamedTuple):
    """A calibration, when its span gas was measured, and who stored it."""

    calibration: Calibration
    measured_ms: int
    who: str


class _Detail(msgspec.Struct):
    calibration: Calibration
    measured_ms: int


class _Result(msgspec.Struct):
    batch: str | None = None
    offgas: dict[str, float] = {}
    offgas_warning: str | None = None


def calibrations(db: Database, instrument: str) -> list[Calibrated]:
    """Return the calibrations in the order in which they were stored, but for any that damage has garbled."""
    query = "SELECT detail, who FROM events WHERE kind = 'calibrate' AND instrument = ? ORDER BY time_ms, id"
    found = []
    for text, who in db.execute(query, (instrument,)).fetchall():
        with suppress(msgspec.DecodeError):
            detail = msgspec.json.decode(text or "", type=_Detail)
            found.append(Calibrated(detail.calibration, detail.measured_ms, who))
    return found


def active_calibration(db: Database, instrument: str) -> Calibrated | None:
    return next(reversed(calibrations(db, instrument)), None)


def totals(
    db: Database, instrument: str, batch: Batch, max_gap_ms: int, until_ms: int | None = None
) -> Totals | None:
    """Return a batch's totals at its last result up to a time, or ``None`` if none has rates.

    Published totals are taken as they are, so thinning the results changes nothing. Where there are none, as
    in a batch that was dated back, the published rates are summed.
    """
    summed = Totals.starting(batch.start_ms)
    unsummed = []
    for time_ms, result, is_calibrated in _newest_first(db, instrument, batch, until_ms):
        rates = {name: result.offgas[name] for name in RATES}
        if result.batch == batch.name and result.offgas.keys() >= set(FIGURES):
            summed = Totals.published(batch.start_ms, time_ms, result.offgas)
            break
        unsummed.append((time_ms, rates, is_calibrated))
    for time_ms, rates, is_calibrated in reversed(unsummed):
        summed = summed.after(time_ms, rates, max_gap_ms, is_calibrated=is_calibrated)
    return summed if summed.rates else None


def _newest_first(
    db: Database, instrument: str, batch: Batch, until_ms: int | None
) -> Iterator[tuple[int, _Result, bool]]:
    """Yield each of a batch's results that has rates, with its time and whether they were calibrated."""
    # Format 1 had no stored_ms, and took CO2's sensitivity from air without a warning.
    is_of_format_1 = "stored_ms IS NULL" if "stored_ms" in db.table("results").columns_dict else "1"
    query = f"""SELECT time_ms, body, {is_of_format_1} FROM results WHERE instrument = ?1 AND stream IS ?2
               AND time_ms BETWEEN ?3 AND coalesce(?4, ?5, 1 << 62) ORDER BY time_ms DESC"""
    cursor = db.execute(query, (instrument, batch.stream, batch.start_ms, until_ms, batch.stop_ms))
    try:
        for time_ms, body, is_old in cursor:
            try:
                result = msgspec.json.decode(body or "", type=_Result)
            except msgspec.DecodeError:
                continue
            if result.offgas.keys() >= set(RATES):
                yield time_ms, result, not is_old and result.offgas_warning is None
    finally:
        cursor.close()
