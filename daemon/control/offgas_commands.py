"""Calibrating the off-gas figures on recorded periods, and listing the calibrations."""

from typing import Any

import msgspec
from sqlite_utils import Database

from ...spectra.errors import InputError
from ...spectra.ms import gas_calibration
from ...spectra.scan import Scan
from ..config.loader import Config, InstrumentConfig
from ..monitoring.offgas import stored_analyser
from ..protocol.requests import Calibrate, GasPeriod
from ..store import offgas, scans
from ..times import format_ms, parse_period_ms, to_ms

# Labels wait while the writer reads, and more scans than these would hardly improve a mean.
_MAX_SCANS = 200


def require_offgas(instrument: InstrumentConfig) -> None:
    if instrument.monitoring.offgas is None:
        raise InputError(f"{instrument.place} gives no off-gas figures to calibrate. Add an offgas table.")


def calibrate(db: Database, config: Config, command: Calibrate) -> dict[str, Any]:
    """Work out a calibration. The reply is what stores it, by going into the audit trail."""
    instrument = config.instrument(command.instrument)
    require_offgas(instrument)
    zero = _scans_of(db, instrument, "zero", command.zero)
    span = _scans_of(db, instrument, "span", command.span)
    calibration = gas_calibration.calibrate(zero, span, command.span_gas, command.zero_gas)
    known = stored_analyser(db, instrument.name, instrument.monitoring)
    if known and not command.accept_change:
        last = known.calibrated.calibration.sensitivities if known.calibrated else {}
        fractions = gas_calibration.span_fractions(command.span_gas)
        gas_calibration.require_agreement(calibration, fractions, last, known.reference_sensitivities)
    assert span[-1].time
    return {
        "calibration": msgspec.to_builtins(calibration, str_keys=True),
        "measured_ms": to_ms(span[-1].time),
        "zero_scans": len(zero),
        "span_scans": len(span),
    }


def calibration_list(db: Database, instrument: str) -> list[dict[str, Any]]:
    return [
        {
            "instrument": instrument,
            "measured": format_ms(stored.measured_ms),
            "who": stored.who,
            **msgspec.to_builtins(stored.calibration, str_keys=True),
        }
        for stored in offgas.calibrations(db, instrument)
    ]


def _scans_of(db: Database, instrument: InstrumentConfig, role: str, period: GasPeriod) -> list[Scan]:
    from_ms, until_ms = parse_period_ms(period.start, period.end)
    assert instrument.monitoring.streams
    streams = (
        instrument.monitoring.streams.names if period.stream is None else [instrument.stream(period.stream)]
    )
    listed = {stream: scans.valid(db, instrument.name, stream, from_ms, until_ms) for stream in streams}
    found = {stream: of_stream for stream, of_stream in listed.items() if of_stream}
    place = f"the {role} gas's period, {format_ms(from_ms)} to {format_ms(until_ms)},"
    if not found:
        raise InputError(f"{place} has no valid scans. Check the times, their zone and the stream.")
    if len(found) > 1:
        raise InputError(
            f"{place} has scans of {' and '.join(map(str, found))}. Name one with --{role}-stream."
        )
    (of_stream,) = found.values()
    in_time = sorted(of_stream, key=lambda scan: scan.time_ms)
    stride = -(-len(in_time) // _MAX_SCANS)
    return list(scans.StoredScans(db, [scan.id for scan in in_time[::stride]]))
