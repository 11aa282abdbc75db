"""``ionnose offgas``: calibrating on a zero gas and a span gas."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...spectra.errors import InputError
from ..options import (
    ConfigPath,
    Instrument,
    Instruments,
    Json,
    chosen_instruments,
    client_for,
    one_instrument,
)
from ..output.console import print_json, print_rows, progress_bar, remark

if TYPE_CHECKING:
    from ...daemon.client import Client

app = typer.Typer(help="Calibrate the off-gas figures.", no_args_is_help=True, rich_markup_mode=None)

Period = Annotated[
    tuple[str, str] | None,
    typer.Option(metavar="FROM TO", help="A recorded period of this gas, once steady."),
]
GasStream = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The stream that carries this gas, if others are scanned too."),
]
_EXAMPLE = "CO2=5%,O2=15%,Ar=1%"
# A valve may visit many vessels before it is back at the gas.
_SCAN_TIMEOUT_S = 1800.0


@app.command()
def calibrate(
    config: ConfigPath,
    instrument: Instrument = None,
    span_gas: Annotated[
        str | None, typer.Option(metavar="GASES", help=f"Its certificate, as in {_EXAMPLE}. The rest is N2.")
    ] = None,
    zero_gas: Annotated[str, typer.Option(metavar="GAS", help="He, Ar or N2.")] = "He",
    zero: Period = None,
    span: Period = None,
    zero_stream: GasStream = None,
    span_stream: GasStream = None,
    scans: Annotated[int, typer.Option(min=5, help="How many to measure of a gas that has no period.")] = 20,
    accept_change: Annotated[
        bool,
        typer.Option("--accept-change", help="Even if over 10 % off the last calibration or the reference."),
    ] = False,
    json: Json = False,
) -> None:
    """Take backgrounds from a zero gas and sensitivities from a span gas. It asks for whatever is left out."""
    from ...daemon.control.offgas_commands import require_offgas
    from ...spectra.ms.gas_calibration import require_zero_gas, span_fractions

    client, instrument = one_instrument(config, instrument)
    require_offgas(client.config.instrument(instrument))
    # Mistakes are found before any gas is spent.
    require_zero_gas(zero_gas)
    for stream in filter(None, [zero_stream, span_stream]):
        client.config.instrument(instrument).stream(stream)
    if not (zero and span):
        client.status()
    fractions = _parse_gas(span_gas or _ask(f"What is in the span gas, besides N2? For example {_EXAMPLE}:"))
    span_fractions(fractions)
    zero = zero or _measure(client, instrument, "zero", zero_gas, zero_stream, scans)
    span = span or _measure(client, instrument, "span", "the mixture", span_stream, scans)
    reply = client.calibrate_offgas(
        instrument, zero, span, fractions, zero_gas, zero_stream, span_stream, accept_change
    )
    if json:
        print_json(reply)
        return
    calibration = reply["calibration"]
    print(
        f"Calibrated on {reply['zero_scans']} scans of the zero gas and {reply['span_scans']} of the span gas."
    )
    print(f"Sensitivities against N2: {_listed(calibration['sensitivities'])}.")
    print(
        f"Backgrounds by mass ({calibration['unit'] or 'as scanned'}): {_listed(calibration['background'])}."
    )


@app.command("list")
def list_calibrations(config: ConfigPath, instrument: Instruments = None, json: Json = False) -> None:
    """List the calibrations. An instrument's last one is active."""
    client = client_for(config)
    rows = [
        row for name in chosen_instruments(client, instrument) for row in client.offgas_calibrations(name)
    ]
    tables = ("sensitivities", "background")
    if not json:
        rows = [row | {key: _listed(row[key]) for key in tables} for row in rows]
    print_rows(rows, ("instrument", "measured", "who", *tables), json)


def _listed(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())


def _parse_gas(text: str) -> dict[str, float]:
    fractions = {}
    for part in text.split(","):
        gas, _, amount = (piece.strip() for piece in part.partition("="))
        try:
            fraction = float(amount.removesuffix("%")) / (100 if amount.endswith("%") else 1)
        except ValueError:
            raise InputError(
                f"--span-gas has {part!r}, which is no gas and amount. Write {_EXAMPLE}."
            ) from None
        if gas in fractions:
            raise InputError(f"--span-gas names {gas} twice. Name each gas once.")
        fractions[gas] = fraction
    return fractions


def _ask(question: str) -> str:
    remark(question)
    answer = sys.stdin.readline()
    if not answer:
        raise InputError(
            "there is nobody to ask. In a script, give --span-gas, --zero FROM TO and --span FROM TO."
        )
    return answer.strip()


def _measure(
    client: "Client", instrument: str, role: str, gas: str, stream: str | None, count: int
) -> tuple[str, str]:
    """Have the operator connect a gas, wait for its scans, and return their period."""
    place = f"stream {stream}" if stream else "the inlet"
    _ask(f"Connect the {role} gas ({gas}) to {place}, and let it flush the line. Then press Enter.")
    times: list[str] = []
    with client.subscribe(instrument) as results, progress_bar(f"Measuring the {role} gas") as progress:
        while len(times) < count:
            result = results.receive(_SCAN_TIMEOUT_S)
            if result is None:
                raise InputError(f"{instrument} gives no scans. See `ionnose status`.")
            if stream in (None, result["stream"]):
                times.append(result["time"])
                progress(len(times), count)
    remark(f"Measured. To use these scans again, give --{role} {min(times)} {max(times)}")
    return min(times), max(times)
