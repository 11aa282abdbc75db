"""Labels, groups and batches that were written in two ways, as happens when exports are joined."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...spectra.scan import Sample

_DECIMAL = re.compile(r"(?P<whole>[-+]?\d+)[.,](?P<fraction>\d*?)0*")
# Unicode's category of invisible characters, such as the zero-width space and the byte order mark.
_FORMAT_CHARACTER = "Cf"


def with_one_spelling(samples: Sequence[Sample]) -> tuple[list[Sample], list[str]]:
    """Give each name its shortest spelling among the samples, and return warnings on what was merged."""
    merged = list(samples)
    warnings = []
    for role in ("label", "group", "batch"):
        spellings: dict[str, dict[str, Any]] = defaultdict(dict)
        for sample in merged:
            if (name := getattr(sample, role)) is not None:
                spellings[_plain(str(name))][str(name)] = name
        changes: dict[str, Any] = {}
        for variants in spellings.values():
            shortest, *others = sorted(variants, key=lambda text: (len(text), text))
            changes |= dict.fromkeys(others, variants[shortest])
        if not changes:
            continue
        for position, sample in enumerate(merged):
            if (text := str(getattr(sample, role))) in changes:
                merged[position] = replace(sample, **{role: changes[text]})
        variant, kept = next(iter(changes.items()))
        more = f", and likewise {len(changes) - 1} more" if len(changes) > 1 else ""
        warnings.append(f"The {role} {variant!a} was taken as another spelling of {str(kept)!a}{more}.")
    return merged, warnings


def _plain(name: str) -> str:
    visible = "".join(c for c in name if unicodedata.category(c) != _FORMAT_CHARACTER)
    text = " ".join(unicodedata.normalize("NFKC", visible).split())
    if number := _DECIMAL.fullmatch(text):
        return f"{number['whole']}.{number['fraction']}".removesuffix(".")
    return text
