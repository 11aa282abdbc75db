"""The data of a model that came from a file. The store lacks them, so retraining could forget them unnoticed."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from ...models.bundle.bundle import Bundle
from ...models.datasets.dataset import Dataset
from ...models.fitting.fit import fit
from ...models.inference.model import Model
from ...models.inference.prediction import Prediction
from ...models.validation.run import Training
from ...spectra.errors import InputError, InvalidScanError
from ...spectra.front_end import Reading
from ...spectra.ms.named_channels import NamedChannels
from ...spectra.recipe import ChainRecipe
from ...spectra.scan import Axis, Floats, Sample, Scan
from .comparison import Pair

# Enough to place a fraction within a few points.
_PROBE_COUNT = 400
# A judgement: a probe that the old model is less sure of lies between its classes, where no sample may ever be.
_MIN_PROBE_CONFIDENCE = 0.9


class Recall(NamedTuple):
    """Both models' answers to the first model's rows, or to probes where its bundle has none."""

    pairs: list[Pair]
    are_probes: bool


def recall(
    training: Training, samples: Sequence[Sample], active: Model, first: Model, classes: Collection[str]
) -> Recall:
    """Put the first model's data, as far as they are of ``classes``, to the new model and the active one.

    There are no pairs if the first model cannot read the recorded ``samples``: it is of another instrument.
    """
    rows = first.training_rows
    if rows is None:
        pairs = _probe(training, samples, first)
    else:
        new = _predict_by_name(training.bundle.model, first, rows.readings)
        if new is None:
            stand_in = _stand_in(training, samples, first)
            new = _predict(stand_in, _scaled(first, rows.readings)) if stand_in else []
        old = _predict_by_name(active, first, rows.readings) or _predict(first, rows.readings)
        pairs = list(map(Pair, rows.groups.tolist(), _truths(first), new, old))
    return Recall([pair for pair in pairs if first.quantity or pair.truth in classes], rows is None)


def inherited_samples(first: Bundle, new: Model, like: Scan, classes: Collection[str]) -> list[Sample]:
    """Return the first model's rows as samples, if they can be learned along with scans ``like`` this one."""
    rows = first.model.training_rows
    if rows is None or not _can_read(new, first.model):
        return []
    axes = (Axis.of_channels(first.model.chain.channels),)
    samples = []
    for number, truth in enumerate(_truths(first.model)):
        scan = Scan(rows.readings[number], axes, like.technique, unit=like.unit)
        sample = Sample(
            f"row {number} of {first.id}", [scan], group=f"group {rows.groups[number]} of {first.id}"
        )
        if not isinstance(truth, str):
            samples.append(replace(sample, target=truth))
        elif truth in classes:
            samples.append(replace(sample, label=truth))
    return samples


def _truths(model: Model) -> list[str | float]:
    assert model.training_rows
    return [y if model.quantity else model.classes[y] for y in model.training_rows.y.tolist()]


def _can_read(model: Model, first: Model) -> bool:
    """Peaks and bins are fitted anew each time, so only named channels mean the same in two models."""
    are_named = all(isinstance(each.chain.front_end, NamedChannels) for each in (model, first))
    return are_named and set(model.chain.channels) <= set(first.chain.channels)


def _predict_by_name(model: Model, first: Model, readings: Floats) -> list[Prediction] | None:
    if not _can_read(model, first):
        return None
    position_of = {name: position for position, name in enumerate(first.chain.channels)}
    return _predict(model, readings[:, [position_of[name] for name in model.chain.channels]])


def _predict(model: Model, readings: Floats) -> list[Prediction]:
    return model.predict_readings([Reading(row, {}) for row in readings])


def _scaled(model: Model, readings: Floats) -> Floats:
    return model.chain.levels.scaled(model.chain.levels.normalised(readings))


def _stand_in(training: Training, samples: Sequence[Sample], first: Model) -> Model | None:
    """Fit the new model's method to the recorded scans as the first model's chain reads and scales them."""
    # Padded with zeros, the names sort in the order of the channels.
    axes = (Axis.of_channels(f"channel {number:06}" for number in range(len(first.chain.channels))),)
    learned = {sample.name for sample in training.dataset.samples}
    converted = []
    for sample in samples:
        if sample.name not in learned:
            continue
        read = first.chain.follow()
        with suppress(InvalidScanError), np.errstate(all="ignore"):
            readings = [read(scan).values for scan in sample.scans]
            converted.append(
                replace(sample, scans=[Scan(_scaled(first, readings[-1]), axes, "ms")], lead_in=0)
            )
    chain = ChainRecipe(normalise="none", transform="none", scale="none")
    recipe = msgspec.structs.replace(training.bundle.recipe, chain=chain, method=training.fit.choice.method)
    try:
        return fit(Dataset.of(converted, recipe, skip_invalid=True, cache_on_disk=False), recipe).model
    except InputError:
        return None


def _probe(training: Training, samples: Sequence[Sample], first: Model) -> list[Pair]:
    """A bundle of format 1 keeps only the spread of its rows. Draw probes from that, and let it label them."""
    novelty = first.novelty
    stand_in = _stand_in(training, samples, first)
    if novelty is None or stand_in is None:
        return []
    # Uniform with a variance of one: normal tails would reach where no training row was.
    scores = np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, (_PROBE_COUNT, len(novelty.variances)))
    probes = novelty.centre + novelty.spread * ((scores * np.sqrt(novelty.variances)) @ novelty.components)
    old = first.task.predict_rows(probes[:, first.selected], first.features)
    # Probes fill the gaps between real rows too, so the distance to the nearest row is not held against them.
    new = _predict(msgspec.structs.replace(stand_in, neighbours=None), probes)
    sure = min(_MIN_PROBE_CONFIDENCE, float(np.median([answer.confidence or 0 for answer in old])))
    return [
        Pair(number, answer.label or answer.value or 0.0, new[number], answer)
        for number, answer in enumerate(old)
        if answer.status == "ok" and (answer.confidence or 0) >= sure
    ]
