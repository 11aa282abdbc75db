"""``ionnose retrain``."""

from typing import TYPE_CHECKING

import msgspec

from ...spectra.errors import InputError
from ..options import ConfigPath, Instruments, Jobs, Json, chosen_instruments, client_for
from ..output.console import print_json, progress_bar, remark

if TYPE_CHECKING:
    from ...daemon.client import Client
    from ...daemon.retraining.job import Retraining
    from ...daemon.retraining.suspects import Suspect


def retrain(config: ConfigPath, instrument: Instruments = None, jobs: Jobs = 1, json: Json = False) -> None:
    """Retrain on the labelled scans and reference values, and promote each new model if it is no worse."""
    from ..priority import yield_to_daemon

    client = client_for(config)
    names = chosen_instruments(client, instrument)
    yield_to_daemon()

    from ...daemon.control.subprocesses import also_to_daemon
    from ...daemon.retraining import job, trajectory

    problems = []
    for name in names:
        for quantity in (None, *job.quantities_to_retrain(client.config, name)):
            try:
                with progress_bar(f"Retraining {name}") as progress:
                    result = job.retrain(
                        client.config, name, quantity, jobs=jobs or -1, progress=also_to_daemon(progress)
                    )
            except InputError as error:
                subject = f"{name} ({quantity})" if quantity else name
                problems.append(f"{subject} was not retrained: {error}")
            else:
                _print_retraining(client, name, quantity, result, json)
        try:
            outcome = trajectory.relearn_trajectory(client.config, name)
        except InputError as error:
            problems.append(f"{name} has no new trajectory: {error}")
            continue
        if outcome and json:
            remark(f"{name}: {outcome}.")
        elif outcome:
            print(f"{name}: {outcome}.")
    if problems:
        raise InputError("\n".join(problems))


def _print_retraining(
    client: "Client", instrument: str, quantity: str | None, result: "Retraining", json: bool
) -> None:
    """Print the outcome of retraining one model: the classifier, or that of ``quantity``."""
    from ..output.summary import bundle_json, print_bundle

    subject = f"{instrument} ({quantity})" if quantity else instrument
    if json:
        outcome = {
            "outcome": result.outcome,
            "reason": result.reason,
            "suspects": msgspec.to_builtins(result.suspects),
        }
        description = bundle_json(result.bundle) if result.bundle else {}
        print_json({"instrument": instrument, "quantity": quantity, **outcome, **description})
        return
    if result.bundle is None:
        print(f"{subject}: nothing new to learn from: {result.reason}.")
        return
    print_bundle(result.bundle)
    print(f"\n{subject}: {result.outcome} {result.bundle.id}: {result.reason}.")
    for suspect in result.suspects:
        print(f"{subject}: {_describe(suspect)}. If it is a mistake, correct it with `ionnose label`.")
    print(f"The report is {client.folder.report(result.bundle.id)}.")
    if result.outcome == "kept":
        arguments = f"{client.config.path} --instrument {instrument} {result.bundle.id}"
        print(f"To try it beside the active model: ionnose model shadow start {arguments}")
        print(f"To use it anyway: ionnose model promote {arguments}")


def _describe(suspect: "Suspect") -> str:
    place = f" on {suspect.stream}" if suspect.stream else ""
    if isinstance(suspect.looks_like, str):
        return (
            f"{suspect.start} to {suspect.end}{place} is labelled {suspect.given!r}, but {suspect.fraction:.0%} "
            f"of it looks like {suspect.looks_like!r}, going by {suspect.according_to}"
        )
    return f"the value at {suspect.end}{place} is {suspect.given}, but its scan looks like {suspect.looks_like:.3g}"
