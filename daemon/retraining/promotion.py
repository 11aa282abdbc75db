"""The rules by which a retrained model may replace the active one. Each gives its figures, and a cure."""

from collections.abc import Collection, Sequence
from statistics import fmean
from typing import NamedTuple

from .chance import ChanceTest
from .comparison import Comparison, Pair, compare
from .first_data import Recall

# A judgement: a sound model may call some 7 % of known samples unknown, and none of those that it was fitted on.
_MAX_NEWLY_UNKNOWN = 0.1
# Judgements. Probes carry the old model's own errors, and some lie where no sample does.
_PROBE_ERROR_RATE = 0.15
_PROBE_SQUARED_ERROR_RATIO = 2.0
_MAX_PROBES_UNKNOWN = 0.2


class Check(NamedTuple):
    passed: bool
    figures: str
    cure: str


class Verdict(NamedTuple):
    promote: bool
    reason: str


def verdict_of(checks: Sequence[Check]) -> Verdict:
    """Promote if every check passed. Otherwise name all that failed, and the cure for the first."""
    failed = [check for check in checks if not check.passed]
    figures = "; ".join(check.figures for check in failed or checks)
    advice = failed[0].cure if failed else "`ionnose model rollback` undoes this"
    return Verdict(not failed, f"{figures}. {advice}")


def untestable(lone_classes: Sequence[str], group_count: int) -> Check:
    lone = ", ".join(map(repr, lone_classes))
    cause = (
        f"{lone} is labelled in one interval only, or one batch"
        if lone
        else f"it has {group_count} groups of 3"
    )
    return Check(False, f"it cannot be tested, as {cause}", "Label another")


def beats_chance(test: ChanceTest) -> Check:
    if not test.beats_guessing:
        more = (
            "Import more values, over a wider range" if test.is_quantity else "Label more separate intervals"
        )
        return Check(
            False,
            f"it has {test}: with so few, no better than guessing might do",
            f"{more}, best from other batches, and check those that you have",
        )
    if test.could_be_drift:
        return Check(
            False,
            f"it has {test}, but class and time are confounded, and drift could explain that",
            "Record and label the earlier classes again",
        )
    return Check(True, f"it has {test}", "")


def knows_classes(old: Sequence[str], new: Collection[str]) -> list[Check]:
    """Return a failed check if the new model lacks some of the old classes, and otherwise none."""
    forgotten = ", ".join(repr(name) for name in old if name not in new)
    if not forgotten:
        return []
    return [
        Check(False, f"it would forget {forgotten}, which no interval is labelled as", "Label two or more")
    ]


def is_of_use(pairs: Sequence[Pair], guessing_loss: float, span: float) -> list[Check]:
    """Return a failed check if the new model only guesses on what is new, however bad the old one is there."""
    comparison = compare(pairs, span)
    if comparison.new_loss < guessing_loss:
        return []
    figures = f"on what is newly labelled it is no better than guessing, with {comparison} for the old model"
    return [Check(False, figures, "Check the new labels or values, and add more from the same conditions")]


def no_worse_on_new(pairs: Sequence[Pair], span: float, old_id: str) -> Check:
    """Compare on scans that the old model was not fitted on as they are labelled now."""
    comparison = compare(pairs, span)
    count = len({pair.group for pair in pairs})
    groups = "1 group" if count == 1 else f"{count} groups"
    return Check(
        comparison.is_no_worse,
        f"{comparison} for {old_id}, on {groups} that neither was fitted on as now labelled",
        "Check the labels and the recipe, or label more",
    )


def no_worse_on_known(comparison: Comparison, old_id: str) -> Check:
    return Check(
        comparison.is_no_worse,
        f"{comparison} on the recorded scans that {old_id} was fitted on",
        "Check the recipe, and the labels that were added since",
    )


def remembers(recall: Recall, held_out_loss: float, span: float, first_id: str) -> Check:
    """Compare on the first model's data. An answer that turns ``unknown`` is lost as well."""
    if not recall.pairs:
        return Check(True, f"the training data of {first_id} do not apply to these scans", "")
    comparison = compare(recall.pairs, span)
    newly_unknown = fmean((pair.old.status == "ok") - (pair.new.status == "ok") for pair in recall.pairs)
    if not recall.are_probes:
        granted = held_out_loss
    elif comparison.is_quantity:
        granted = _PROBE_SQUARED_ERROR_RATIO * held_out_loss
    else:
        granted = _PROBE_ERROR_RATE
    max_unknown = _MAX_PROBES_UNKNOWN if recall.are_probes else _MAX_NEWLY_UNKNOWN
    data = "probes drawn from the training range" if recall.are_probes else "the training data"
    return Check(
        comparison.granting(granted).is_no_worse and newly_unknown <= max_unknown,
        f"{comparison}, and {max(newly_unknown, 0):.0%} more unknown, on {data} of {first_id}",
        "Label scans from across the range of those data; or, if they no longer apply, promote it yourself",
    )
