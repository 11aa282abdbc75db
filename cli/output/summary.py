"""A bundle, described for people and for programs."""

from typing import TYPE_CHECKING, Any

import msgspec

from ...models.bundle.bundle import Bundle
from ...models.bundle.provenance import ClassValidation, Validation
from ...models.report.formula import formula_text
from .console import print_json, print_table

if TYPE_CHECKING:
    from ...daemon.client import Client
    from ...daemon.retraining.job import Retraining


def bundle_json(bundle: Bundle) -> dict[str, Any]:
    record = msgspec.structs.asdict(bundle.training)
    described = {"model": bundle.id, "features": bundle.model.features, "notes": bundle.model.notes()}
    if (validation := bundle.training.validation) is not None:
        record |= (
            {"accuracy": validation.accuracy}
            if isinstance(validation, ClassValidation)
            else {"rmse": validation.rmse}
        )
    if formula := formula_text(bundle.model):
        record |= {"formula": formula.plain, "spreadsheet": formula.spreadsheet, "cells": formula.cells}
    levels = {
        "normalise": bundle.model.chain.levels.normalise,
        "transform": bundle.model.chain.levels.transform,
    }
    return (
        described | msgspec.structs.asdict(record.pop("choice")) | levels | record | {"recipe": bundle.recipe}
    )


def print_bundle(bundle: Bundle) -> None:
    training, choice, levels = bundle.training, bundle.training.choice, bundle.model.chain.levels
    chooser = "auto chose " if bundle.recipe.method == "auto" else ""
    print(f"Model {bundle.id}: {chooser}{choice.method} on {len(bundle.model.features)} channels")
    classes = ", ".join(f"{name} ({count})" for name, count in training.samples_by_class.items())
    print(f"Data: {training.samples} samples in {training.groups} groups: {classes or bundle.model.quantity}")
    print(
        f"Chain: normalise {levels.normalise}, transform {levels.transform}, scale {bundle.recipe.chain.scale}\n"
    )
    if choice.frequency:
        print_table(("step", "channels left"), choice.funnel.items())
        print()
        notes, ranked = bundle.model.notes(), sorted(choice.frequency.items(), key=lambda item: -item[1])
        print_table(
            ("channel", "chosen in", ""),
            ((name, f"{share:.0%} of searches", notes.get(name)) for name, share in ranked),
        )
        print()
    if formula := formula_text(bundle.model):
        print(f"{bundle.model.quantity} = {formula.plain}")
        print(
            f"In a spreadsheet, with {', '.join(f'{what} in {cell}' for cell, what in formula.cells.items())}:"
        )
        print(formula.spreadsheet)
        print(
            f"Recurring over the runs: {', '.join(f'{n} ({s:.0%})' for n, s in choice.recurrence.items()) or 'none'}\n"
        )
    if training.validation:
        _print_validation(training.validation)
    else:
        print("Not validated.")
    for warning in training.warnings:
        print(f"Warning: {warning}")


def print_retraining(
    client: "Client", instrument: str, quantity: str | None, result: "Retraining", json: bool
) -> None:
    subject = f"{instrument} ({quantity})" if quantity else instrument
    if json:
        about = bundle_json(result.bundle) if result.bundle else {}
        print_json(
            {
                "instrument": instrument,
                "quantity": quantity,
                "outcome": result.outcome,
                "reason": result.reason,
                **about,
            }
        )
    elif result.bundle is None:
        print(f"{subject}: nothing new to learn from: {result.reason}.")
    else:
        print_bundle(result.bundle)
        print(f"\n{subject}: {result.outcome} {result.bundle.id}: {result.reason}.")
        print(f"The report is {client.folder.report(result.bundle.id)}.")
        if result.outcome == "kept":
            command = (
                f"ionnose model promote {client.config.path} --instrument {instrument} {result.bundle.id}"
            )
            print(f"To use it anyway: {command}")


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
