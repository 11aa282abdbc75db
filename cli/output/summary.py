"""A bundle, described for people and for programs."""

from typing import Any

import msgspec

from ...models.bundle.bundle import Bundle
from ...models.bundle.provenance import ClassValidation, Validation
from ...models.report.formula import formula_text
from .console import print_table


def bundle_json(bundle: Bundle) -> dict[str, Any]:
    """Return what ``train --json`` and ``model show --json`` print."""
    scaling = bundle.model.chain.levels
    record = msgspec.structs.asdict(bundle.training)
    choice = msgspec.structs.asdict(record.pop("choice"))
    validation = bundle.training.validation
    if isinstance(validation, ClassValidation):
        record["accuracy"] = validation.accuracy
    elif validation is not None:
        record["rmse"] = validation.rmse
    formula = formula_text(bundle.model)
    if formula:
        record |= {"formula": formula.plain, "spreadsheet": formula.spreadsheet, "cells": formula.cells}
    return {
        "model": bundle.id,
        "features": bundle.model.features,
        "notes": bundle.model.notes(),
        **choice,
        "normalise": scaling.normalise,
        "transform": scaling.transform,
        **record,
        "recipe": bundle.recipe,
    }


def print_bundle(bundle: Bundle) -> None:
    """Print a model's data, chain, selected channels, formula, validation and warnings."""
    _print_overview(bundle)
    _print_selection(bundle)
    _print_blend(bundle)
    _print_formula(bundle)
    if bundle.training.validation:
        _print_validation(bundle.training.validation)
    else:
        print("Not validated.")
    for warning in bundle.training.warnings:
        print(f"Warning: {warning}")


def _print_overview(bundle: Bundle) -> None:
    training = bundle.training
    scaling = bundle.model.chain.levels
    method = training.choice.method
    if bundle.recipe.method == "auto":
        method = f"auto chose {method}"
    print(f"Model {bundle.id}: {method} on {len(bundle.model.features)} channels")
    classes = ", ".join(f"{name} ({count})" for name, count in training.samples_by_class.items())
    print(f"Data: {training.samples} samples in {training.groups} groups: {classes or bundle.model.quantity}")
    scale = bundle.recipe.chain.scale
    print(f"Chain: normalise {scaling.normalise}, transform {scaling.transform}, scale {scale}\n")


def _print_selection(bundle: Bundle) -> None:
    choice = bundle.training.choice
    if not choice.frequency:
        return
    print_table(("step", "channels left"), choice.funnel.items())
    print()
    notes = bundle.model.notes()
    ranked = sorted(choice.frequency.items(), key=lambda item: -item[1])
    rows = ((name, f"{fraction:.0%} of searches", notes.get(name)) for name, fraction in ranked)
    print_table(("channel", "chosen in", ""), rows)
    print()


def _print_blend(bundle: Bundle) -> None:
    weights = bundle.training.choice.blend
    if weights:
        print_table(
            ("member of the blend", "weight"), ((name, f"{weight:.0%}") for name, weight in weights.items())
        )
        print()


def _print_formula(bundle: Bundle) -> None:
    formula = formula_text(bundle.model)
    if not formula:
        return
    cells = ", ".join(f"{content} in {cell}" for cell, content in formula.cells.items())
    recurrence = bundle.training.choice.recurrence
    recurring = ", ".join(f"{name} ({fraction:.0%})" for name, fraction in recurrence.items())
    print(f"{bundle.model.quantity} = {formula.plain}")
    print(f"In a spreadsheet, with {cells}:")
    print(formula.spreadsheet)
    print(f"Recurring over the runs: {recurring or 'none'}\n")


def _print_validation(validation: Validation) -> None:
    low, high = validation.interval
    if isinstance(validation, ClassValidation):
        rows = (
            (name, *counts) for name, counts in zip(validation.classes, validation.confusion, strict=True)
        )
        print_table(("true \\ predicted", *validation.classes), rows)
        print(
            f"\nAccuracy {validation.accuracy:.1%} (95% interval {low:.1%} to {high:.1%}; "
            f"chance {validation.chance:.1%}),"
        )
    else:
        print(
            f"RMSE {validation.rmse:.4g} (95% interval {low:.3g} to {high:.3g}; "
            f"the mean alone {validation.chance:.3g}),"
        )
        print(f"with {validation.coverage:.0%} of targets inside their 90% prediction interval,")
    print(f"from {validation.scheme}, with every step refitted in each.")
    if validation.p_value is not None:
        print(f"Against shuffled copies of the data, p = {validation.p_value:.3g}.")
    if validation.invalid:
        print(f"{validation.invalid} held-out samples were invalid.")
