"""Importing and withdrawing reference values."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
from sqlite_utils import Database

from ...spectra.errors import InputError
from ..config.loader import Config
from ..monitoring import lab_agreement
from ..protocol.requests import Value, Values, WithdrawValues
from ..store import batches, models, references, scans
from ..store.references import Assay, Key
from ..times import format_ms, parse_period_ms
from .value_placement import place

Injections = Mapping[Key, Sequence[float]]

# Injections of one sample agree within a few per cent, except near zero. These two are judgements: a note is
# due if they differ by this fraction of the larger, and by this fraction of the quantity's largest value.
_MAX_SPREAD_OF_SAMPLE = 0.5
_MAX_SPREAD_OF_LARGEST = 0.1
_MAX_SAMPLES_NAMED = 3
# As in "ethanol (g/L)", "ethanol [%]" or "ethanol, g/L".
_UNIT = re.compile(r"[(\[,/].*")


def store(db: Database, config: Config, command: Values) -> dict[str, Any]:
    """Store what is new or corrected as one import, and compare the active models with the lab."""
    instrument = config.instrument(command.instrument)
    all_batches = batches.all_of(db, instrument.name)
    values = _in_known_spelling(db, instrument.name, [Value(*value) for value in command.values])
    table, notes = place(instrument, all_batches, values, command.stream)
    notes = [*notes, *_name_notes(db, instrument.name, {key.quantity for key in table})]
    near = [
        key
        for key in table
        if scans.count(db, instrument.name, key.stream, *references.reach(all_batches, key.stream, key.at_ms))
    ]
    if not near:
        raise InputError(
            f"no value is within ten minutes of a scan of {instrument.name} in the same batch. "
            "Check the times and their zone."
        )
    stored = references.active(db, instrument.name)
    unchanged = {
        key for key in table if key in stored and sorted(stored[key].injections) == sorted(table[key])
    }
    replaced = [stored[key] for key in table if key in stored and key not in unchanged]
    new = [(key, value) for key in table if key not in unchanged for value in table[key]]
    references.add_import(db, instrument.name, new, command.who, command.source)
    return {
        "import": len(references.imports(db, instrument.name)) if new else None,
        "values": sum(map(len, table.values())),
        "near_a_scan": sum(len(table[key]) for key in near),
        "quantities": sorted({key.quantity for key in table}),
        "unchanged": sum(len(table[key]) for key in unchanged),
        "replaced": count(replaced),
        "notes": [*notes, *_discordant_notes(table), *_left_out_notes(table, stored)],
        "agreement": msgspec.to_builtins(lab_agreement.agreements(db, instrument.name)),
    }


def _in_known_spelling(db: Database, instrument: str, values: Sequence[Value]) -> list[Value]:
    """Otherwise ``Ethanol`` would neither correct the values of ``ethanol`` nor check its model."""
    known = {*references.quantities(db, instrument), *filter(None, models.active_ids(db, instrument))}
    written = {value.quantity for value in values}
    by_folded = {name.casefold(): name for name in sorted(known - written)}
    spellings = {name: by_folded.get(name.casefold(), name) for name in written - known}
    return [value._replace(quantity=spellings.get(value.quantity, value.quantity)) for value in values]


def _name_notes(db: Database, instrument: str, written: set[str]) -> list[str]:
    """Name what may be a known quantity under another header. It is not merged, since its unit may differ."""
    modelled = set(filter(None, models.active_ids(db, instrument)))
    known = {*references.quantities(db, instrument), *modelled}
    notes = []
    for name in sorted(written - modelled):
        absent = sorted((modelled if name in known else known) - written)
        alike = [other for other in absent if _bare(other) == _bare(name)]
        if alike or (absent and name not in known):
            meant = " or ".join(map(repr, alike or absent))
            notes.append(
                f"{name!r} is stored as a quantity of its own, and checks no model. If it is {meant} in the same "
                "unit, withdraw this import, head the column so, and import it again."
            )
    return notes


def _bare(name: str) -> str:
    return _UNIT.sub("", name).strip().casefold()


def _discordant_notes(table: Injections) -> list[str]:
    """A mean would hide a slipped decimal point, or two vessels' samples of one time."""
    largest: dict[str, float] = {}
    for key, injections in table.items():
        largest[key.quantity] = max(largest.get(key.quantity, 0.0), *map(abs, injections))
    discordant = []
    for key, injections in table.items():
        own_limit = _MAX_SPREAD_OF_SAMPLE * max(map(abs, injections))
        if max(injections) - min(injections) > max(own_limit, _MAX_SPREAD_OF_LARGEST * largest[key.quantity]):
            discordant.append(key)
    if not discordant:
        return []
    return [f"The injections of {_name(discordant)} differ widely, and their mean counts. Check them."]


def _left_out_notes(table: Injections, stored: Mapping[Key, Assay]) -> list[str]:
    """Name what an earlier version of this table had in its period. It may have been deleted, or moved in time."""
    earlier_imports = {stored[key].import_ms for key in table if key in stored}
    series = {(key.quantity, key.stream) for key in table}
    first_ms = min(key.at_ms for key in table)
    last_ms = max(key.at_ms for key in table)
    left_out = [
        key
        for key, assay in stored.items()
        if assay.import_ms in earlier_imports
        and key not in table
        and (key.quantity, key.stream) in series
        and first_ms <= key.at_ms <= last_ms
    ]
    if not left_out:
        return []
    return [
        f"This table lacks {_name(left_out)}, stored earlier and still counted. "
        "If wrong, use `ionnose values withdraw`."
    ]


def _name(keys: Sequence[Key]) -> str:
    named = ", ".join(f"{key.quantity} at {format_ms(key.at_ms)}" for key in keys[:_MAX_SAMPLES_NAMED])
    more = len(keys) - _MAX_SAMPLES_NAMED
    return f"{named} and {more} more" if more > 0 else named


def withdraw(db: Database, config: Config, command: WithdrawValues) -> dict[str, Any]:
    """Withdraw the values that meet all the command's conditions, and count those that this brings back."""
    name = command.instrument
    selected = [assay for assay in _of_import(db, name, command.number) if assay.state != "withdrawn"]
    if command.start is not None and command.end is not None:
        from_ms, to_ms = parse_period_ms(command.start, command.end)
        selected = [assay for assay in selected if from_ms <= assay.key.at_ms <= to_ms]
    elif command.number is None or command.start or command.end:
        raise InputError("Give the number of an import, or both --from and --to. See `ionnose values list`.")
    if command.number is None or command.stream is not None:
        selected = [assay for assay in selected if assay.key.stream == command.stream]
        # Values can be taken from a stream that has left the config, so its name is checked only now.
        if not selected:
            config.instrument(name).stream(command.stream)
    selected = [assay for assay in selected if command.quantity in (None, assay.key.quantity)]
    if not selected:
        raise InputError(f"{name} has no such values, or they are withdrawn. See `ionnose values list`.")
    references.withdraw(db, name, selected, command.who)
    now_active = references.active(db, name)
    restored = [
        now_active[each.key] for each in selected if each.state == "active" and each.key in now_active
    ]
    return {"withdrawn": count(selected), "restored": count(restored)}


def _of_import(db: Database, instrument: str, number: int | None) -> list[Assay]:
    if number is None:
        return references.assays(db, instrument)
    imports = references.imports(db, instrument)
    if number not in imports:
        raise InputError(f"{instrument} has no import {number}. See `ionnose values list`.")
    return imports[number]


def withdraw_period(
    db: Database, instrument: str, stream: str | None, period: tuple[int, int], who: str
) -> int:
    """Withdraw all that a stream has in a period, and return the number of values."""
    from_ms, to_ms = period
    selected = [
        assay
        for assay in references.assays(db, instrument)
        if assay.state != "withdrawn" and assay.key.stream == stream and from_ms <= assay.key.at_ms <= to_ms
    ]
    references.withdraw(db, instrument, selected, who)
    return count(selected)


def count(assays: Iterable[Assay]) -> int:
    """Count values as a table has them: one for each injection."""
    return sum(len(assay.injections) for assay in assays)
