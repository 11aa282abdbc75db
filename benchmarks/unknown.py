"""``unknown`` on new classes and under drift, and ``adapt``, with the default recipe."""

from collections.abc import Iterator

import numpy as np
from harness import Figure, data

from ionnose.daemon.demo.rigs import RIGS
from ionnose.daemon.demo.run import SCANS_PER_BATCH, LiveBatch, train_on_batches
from ionnose.drivers.files import read_samples
from ionnose.drivers.simulation import Batch
from ionnose.models.adaptation import adapt
from ionnose.models.training import train

MAX_FALSE = 0.07
MAX_CLASSES_LEFT_OUT = 6
STANDARDS_PER_CLASS = 3
SCANS_PER_STREAM = {"ms": 120, "ims": 120, "ptr": 60, "gcims": 60}
# The model never saw the last.
SCENARIOS = ("yeast contamination", "lactic culture", "sterile medium", "clostridial contamination")
# A state is steady if the true label is the same for this many scans on either side.
STEADY_SCANS = 5


def measure() -> Iterator[Figure]:
    yield _left_out_class("drift/gas_sensors.csv.gz", min_caught=0.85)
    yield _left_out_class("tables/mtbls79_animal.csv", min_caught=0.9)
    yield _left_out_class("tables/wax_odour.csv")
    yield _left_out_class("tables/abr1_pos.csv")
    yield from _drift("drift/gas_sensors.csv.gz", has_goals=True)
    yield from _drift("drift/arabidopsis_lcms.csv", has_goals=False)
    yield from _second_instrument()
    for technique in SCANS_PER_STREAM:
        yield from _streams(technique)


def _name(path):
    return path.split("/")[1].split(".")[0]


def _predict(bundle, samples):
    return [bundle.model.predict(sample) for sample in samples]


def _flagged(predictions):
    return np.array([prediction.status != "ok" for prediction in predictions])


def _right(predictions, samples):
    return np.array([p.label == sample.label for p, sample in zip(predictions, samples, strict=True)])


def _left_out_class(path, min_caught=None):
    """Protocol A: leave out each class in turn, and hold out every third group of the rest."""
    samples = read_samples(data(path))
    caught = []
    false = []
    for label in sorted({sample.label for sample in samples})[:MAX_CLASSES_LEFT_OUT]:
        rest = [sample for sample in samples if sample.label != label]
        groups = sorted({sample.group for sample in rest} - {None})[::3]
        held_out = [sample for sample in rest if sample.group in groups] if groups else rest[::3]
        bundle = train(_without(rest, held_out), validate=False)
        caught += _predict(bundle, _without(samples, rest))
        false += _predict(bundle, held_out)
    caught_rate = _flagged(caught).mean()
    false_rate = _flagged(false).mean()
    what = f"A, {_name(path)}: left-out class caught / false"
    measured = f"{caught_rate:.0%} / {false_rate:.1%}"
    if min_caught is None:
        return Figure(what, measured)
    met = caught_rate >= min_caught and false_rate <= MAX_FALSE
    return Figure(what, measured, f"{min_caught:.0%} / {MAX_FALSE:.0%}", met)


def _without(samples, others):
    left_out = set(map(id, others))
    return [sample for sample in samples if id(sample) not in left_out]


def _drift(path, has_goals):
    """Protocol B: train on batches 1 and 2 less every fourth row, and predict all later batches."""
    samples = read_samples(data(path))
    early = [sample for sample in samples if int(sample.batch) <= 2]
    later = _without(samples, early)
    bundle = train(_without(early, early[::4]), validate=False)
    false = _flagged(_predict(bundle, early[::4])).mean()
    predictions = _predict(bundle, later)
    right = _right(predictions, later)
    flagged = _flagged(predictions)
    caught = flagged[~right]
    yield Figure(
        f"B, {_name(path)}: wrong answers flagged / false",
        f"{caught.sum()} of {len(caught)} / {false:.1%}",
        *((f"90% / {MAX_FALSE:.0%}", caught.mean() >= 0.9 and false <= MAX_FALSE) if has_goals else ()),
    )
    yield Figure(
        f"B, {_name(path)}: later rows right / flagged", f"{right.mean():.0%} / {flagged.mean():.0%}"
    )
    yield from _adapted_classes(_name(path), bundle, later, has_goals)


def _adapted_classes(name, bundle, later, has_goals):
    """Protocol C: adapt to each later batch with three standards a class, and predict its other rows."""
    predictions = []
    tested = []
    warned = []
    for batch in sorted({sample.batch for sample in later}):
        rows = [sample for sample in later if sample.batch == batch]
        for seed in range(3):
            standards = _standards(rows, seed)
            adaptation = adapt(bundle, standards)
            others = _without(rows, standards)
            predictions += _predict(adaptation.bundle, others)
            tested += others
            warned.append(not adaptation.is_trusted)
    right = _right(predictions, tested)
    flagged = _flagged(predictions)
    yield Figure(
        f"C, {name}: adapted, right / flagged",
        f"{right.mean():.1%} / {flagged.mean():.0%}",
        *(("95% / 30%", right.mean() >= 0.95 and flagged.mean() <= 0.3) if has_goals else ()),
    )
    yield Figure(f"C, {name}: wrong and `ok`", f"{(~right & ~flagged).mean():.1%}")
    yield Figure(f"C, {name}: adaptations not trusted", f"{sum(warned)} of {len(warned)}")


def _standards(rows, seed):
    """Draw as pandas does with ``sample(frac=1, random_state=seed).groupby("label").head(3)``."""
    standards = []
    for position in np.random.RandomState(seed).permutation(len(rows)):
        if sum(chosen.label == rows[position].label for chosen in standards) < STANDARDS_PER_CLASS:
            standards.append(rows[position])
    return standards


def _second_instrument():
    """Protocol D: of 80 samples, 20 are tested, 10 are standards on the second instrument, and 50 train."""
    first = read_samples(data("drift/corn_1.csv"))
    second = read_samples(data("drift/corn_2.csv"))
    targets = []
    same = []
    unadapted = []
    adapted = []
    for shift in (0, 20, 40, 60):
        tested, standards, training = np.split(
            np.roll(np.random.default_rng(0).permutation(80), shift), [20, 30]
        )
        bundle = train([first[row] for row in training], validate=False)
        adaptation = adapt(bundle, [second[row] for row in standards])
        targets += [first[row].target for row in tested]
        same += _predict(bundle, [first[row] for row in tested])
        unadapted += _predict(bundle, [second[row] for row in tested])
        adapted += _predict(adaptation.bundle, [second[row] for row in tested])
    yield _quantity("corn_1", same, targets, has_goal=False)
    yield _quantity("corn_2", unadapted, targets, has_goal=False)
    yield _quantity("corn_2, adapted", adapted, targets, has_goal=True)


def _quantity(name, predictions, targets, has_goal):
    rmse = np.sqrt(np.mean(np.square(np.array([p.value for p in predictions]) - targets)))
    low, high = np.array([prediction.interval for prediction in predictions]).T
    inside = np.mean((low <= targets) & (targets <= high))
    return Figure(
        f"D, {name}: RMSE; inside the interval; flagged",
        f"{rmse:.3f}; {inside:.0%} in ±{np.mean(high - low) / 2:.2f}; {_flagged(predictions).mean():.0%}",
        *(("0.12; 80%", rmse <= 0.12 and inside >= 0.8) if has_goal else ()),
    )


def _streams(technique):
    """Protocol F: the demo's model on 16 new simulated batches, each on an analyser of its own."""
    rig = RIGS[technique]
    model = train_on_batches(rig).model
    count = SCANS_PER_STREAM[technique]
    false = []
    caught = []
    for seed in range(100, 116):
        scenario = SCENARIOS[seed % len(SCENARIOS)]
        batch = Batch(scenario, seed)
        states = [batch.state(number / count * batch.duration_h) for number in range(count)]
        flagged = _flagged(map(model.follow(), map(rig.analyser(seed), states)))
        if scenario == SCENARIOS[-1]:
            caught += [
                flag for flag, state in zip(flagged, states, strict=True) if state.label not in model.classes
            ]
        else:
            false += list(flagged)
    measured = f"{np.mean(false):.1%} / {np.mean(caught):.0%}"
    yield Figure(f"F, simulated {technique}: false / caught", measured, "1.5% false", np.mean(false) <= 0.015)
    yield _demo(technique, model)


def _demo(technique, model):
    """Label the demo's own batch. A steady state counts as ``unknown`` if most scans of a stretch of it are."""
    rig = RIGS[technique]
    states = [LiveBatch(rig).truth(seq) for seq in range(1, SCANS_PER_BATCH + 1)]
    flagged = _flagged(map(model.follow(), map(rig.analyser(100), states)))
    length = 2 * STEADY_SCANS + 1
    worst = max(
        flagged[start : start + length].sum()
        for start in range(len(states) - length + 1)
        if len({state.label for state in states[start : start + length]}) == 1
    )
    return Figure(
        f"F, simulated {technique}: the demo's batch flagged; most in {length} steady scans",
        f"{flagged.sum()} of {len(flagged)}; {worst}",
        "under half",
        worst <= STEADY_SCANS,
    )
