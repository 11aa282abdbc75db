"""``ionnose retrain``."""

from ...spectra.errors import InputError
from ..options import ConfigPath, Instruments, Jobs, Json, chosen_instruments, client_for
from ..output.console import progress_bar, remark


def retrain(config: ConfigPath, instrument: Instruments = None, jobs: Jobs = 1, json: Json = False) -> None:
    """Retrain on the labelled scans and reference values, and promote each new model if it is no worse."""
    from ..priority import yield_to_daemon

    client = client_for(config)
    names = chosen_instruments(client, instrument)
    yield_to_daemon()

    from ...daemon.retraining import job, trajectory
    from ..output.summary import print_retraining

    problems = []
    for name in names:
        for quantity in (None, *job.quantities_to_retrain(client.config, name)):
            try:
                with progress_bar(f"Retraining {name}") as progress:
                    result = job.retrain(client.config, name, quantity, jobs=jobs or -1, progress=progress)
            except InputError as error:
                subject = f"{name} ({quantity})" if quantity else name
                problems.append(f"{subject} was not retrained: {error}")
            else:
                print_retraining(client, name, quantity, result, json)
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
