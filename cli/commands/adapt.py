"""``ionnose adapt``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...spectra.errors import InputError
from ..options import Instrument, Json, check_destination, one_instrument
from ..output.console import print_json, print_table, remark
from ..table_options import OF_SAMPLES, with_table_options

if TYPE_CHECKING:
    from ...models.adaptation import Adaptation
    from ...spectra.scan import Sample


@with_table_options(OF_SAMPLES)
def adapt(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="BUNDLE|CONFIG", help="A model, or a config for its active one.", show_default=False
        ),
    ],
    data: Annotated[
        Path | None,
        typer.Argument(help="With a bundle: a table or manifest of standards.", show_default=False),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="BUNDLE", help="Where to write the adapted model.")
    ] = None,
    training_data: Annotated[
        Path | None,
        typer.Option(metavar="DATA", help="What the model was trained on, for a bundle of format 1."),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="With a config: when the standards began.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="When they ended (now).")] = None,
    instrument: Instrument = None,
    quantity: Annotated[str | None, typer.Option(metavar="NAME", help="By default, the classifier.")] = None,
    promote: Annotated[
        bool, typer.Option("--promote", help="Make the adapted model the active one, if it is trusted.")
    ] = False,
    json: Json = False,
    *,
    table: dict[str, Any],
) -> None:
    """Carry a model over drift, or to another instrument, with a few standards."""
    from ...drivers.files import read_samples

    if out:
        check_destination(out, [source, data, training_data])
    original = read_samples(training_data, **table) if training_data else None
    if source.suffix.lower() == ".toml":
        if data or not start:
            raise InputError(
                "with a config, the standards come from the store. Give their period with --from, and no table."
            )
        _adapt_active(source, instrument, quantity, (start, end or "now"), promote, original, out, json)
    elif start or end or instrument or quantity or promote:
        raise InputError(
            "--from, --to, --instrument, --quantity and --promote are for a config. Leave them out."
        )
    elif data and out:
        _adapt_file(source, data, table, original, out, json)
    else:
        raise InputError(f"name the standards and the result: ionnose adapt {source} DATA --out BUNDLE.")


def _adapt_file(
    source: Path, data: Path, table: dict[str, Any], original: "list[Sample] | None", out: Path, json: bool
) -> None:
    from ...drivers.files import read_samples
    from ...models import adaptation
    from ...models.bundle.bundle import Bundle

    bundle = Bundle.load(source)
    standards = read_samples(data, **table)
    try:
        result = adaptation.adapt(bundle, standards, training_data=original)
    except InputError as error:
        raise InputError(f"{source} cannot be adapted with {data}: {error}") from error
    result.bundle.save(out)
    _print(result, json)
    remark(f"Saved as {out}." if result.is_trusted else f"Saved as {out}, but not trusted: see the warnings.")


def _adapt_active(
    config: Path,
    instrument: str | None,
    quantity: str | None,
    period: tuple[str, str],
    promote: bool,
    original: "list[Sample] | None",
    out: Path | None,
    json: bool,
) -> None:
    from ..priority import yield_to_daemon

    client, name = one_instrument(config, instrument)
    yield_to_daemon()

    from ...daemon.retraining.adaptation import adapt_active

    stored = adapt_active(client.config, name, *period, quantity, promote=promote, training_data=original)
    bundle = stored.adaptation.bundle
    outcome = "promoted" if stored.promoted else "kept"
    _print(stored.adaptation, json, instrument=name, outcome=outcome, reason=stored.reason)
    if stored.promoted:
        remark(f"{name} now uses {bundle.id}.")
    else:
        remark(f"Stored, but not in use: {stored.reason}." if promote else "Stored as a candidate.")
        remark(f"To use it: ionnose model promote {config} --instrument {name} {bundle.id}")
    if out:
        bundle.save(out)


def _print(result: "Adaptation", json: bool, **more: str) -> None:
    model = result.bundle.model
    if json:
        print_json(
            {
                "model": result.bundle.id,
                "adapted_from": result.adapted_from,
                "quantity": model.quantity,
                "method": result.method,
                "features": model.features,
                "standards": result.standards,
                "error_before": result.error_before,
                "error_after": result.error_after,
                "trusted": result.is_trusted,
                "warnings": result.warnings,
                **more,
            }
        )
        return
    rows = ((each.name, *map(_cell, (each.truth, each.before, each.after))) for each in result.standards)
    print_table(("standard", model.quantity or "label", "before", "after, left out"), rows)
    print(f"\nModel {result.bundle.id}, {result.summary}.")
    for warning in result.warnings:
        print(f"Warning: {warning}")


def _cell(answer: str | float) -> str:
    return answer if isinstance(answer, str) else f"{answer:.4g}"
