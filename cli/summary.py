"""A bundle, described for people and for programs."""

from typing import Any

import msgspec

from ..models.bundle import Bundle
from ..models.record import ClassValidation
from .output import print_table


def bundle_json(bundle: Bundle) -> dict[str, Any]:
    training = bundle.training
    scores = {"accuracy": training.validation.accuracy} if training.validation else {}
    return {
        "model": bundle.id,
        "features": bundle.model.features,
        "notes": bundle.model.notes(),
        **scores,
        **msgspec.structs.asdict(training),
        "recipe": bundle.recipe,
    }


def print_bundle(bundle: Bundle) -> None:
    training, levels = bundle.training, bundle.model.chain.levels
    print(f"Model {bundle.id}: {bundle.recipe.method} on {len(bundle.model.features)} channels")
    classes = ", ".join(f"{name} ({count})" for name, count in training.samples_by_class.items())
    print(f"Data: {training.samples} samples in {training.groups} groups: {classes}")
    print(
        f"Chain: normalise {levels.normalise}, transform {levels.transform}, scale {bundle.recipe.chain.scale}"
    )
    if training.frequency:
        print()
        print_table(("step", "channels left"), training.funnel.items())
        print()
        ranked = sorted(training.frequency.items(), key=lambda item: -item[1])
        notes = bundle.model.notes()
        rows = ((name, f"{share:.0%} of searches", notes.get(name)) for name, share in ranked)
        print_table(("channel", "chosen in", ""), rows)
    print()
    if training.validation:
        _print_validation(training.validation)
    else:
        print("Not validated.")
    for warning in training.warnings:
        print(f"Warning: {warning}")


def _print_validation(validation: ClassValidation) -> None:
    rows = ((name, *counts) for name, counts in zip(validation.classes, validation.confusion, strict=True))
    print_table(("true \\ predicted", *validation.classes), rows)
    low, high = validation.interval
    print(
        f"\nAccuracy {validation.accuracy:.1%} (95% interval {low:.1%} to {high:.1%}; chance {validation.chance:.1%}),"
        f"\nfrom {validation.scheme}, with every step refitted in each."
    )
    if validation.invalid:
        print(f"{validation.invalid} held-out samples were invalid, and count as wrong.")
