from dataclasses import replace

import msgspec
import numpy as np
import pytest
import specimens
from specimens import QUICK, scan

from ionnose.models.training import train
from ionnose.models.validation.metrics import accuracy_interval
from ionnose.spectra.errors import InputError
from ionnose.spectra.scan import Axis, Sample

ARTMAP = msgspec.structs.replace(QUICK, method="artmap")


@pytest.mark.parametrize("recipe", [QUICK, ARTMAP], ids=["lda", "artmap"])
def test_planted_markers_are_found_and_validated(recipe):
    bundle = train(specimens.samples(), recipe)
    assert len({"4", "12", "21"} & set(bundle.model.features)) >= 2
    assert bundle.training.validation.confusion == ((8, 0, 0), (0, 8, 0), (0, 0, 8))
    assert bundle.training.warnings == ()


def test_the_seed_fixes_the_bundle_at_any_number_of_workers():
    one, two = (train(specimens.samples(), ARTMAP, jobs=jobs) for jobs in (1, 2))
    assert one.data == two.data
    assert train(specimens.samples(), msgspec.structs.replace(ARTMAP, seed=1)).id != one.id


def test_the_order_of_channels_does_not_matter():
    backwards = Axis.of_channels(range(30, 0, -1))
    turned = [replace(s, scans=[scan(s.scans[0].values[::-1], backwards)]) for s in specimens.samples()]
    assert train(turned, QUICK, validate=False).id == train(specimens.samples(), QUICK, validate=False).id


def test_shuffled_labels_are_reported_at_chance():
    # Selecting among 400 noise channels before splitting would score about 90 % here.
    random, wide = np.random.default_rng(0), Axis.of_channels(range(1, 401))
    scores = []
    for _ in range(3):
        rows = [Sample(str(n), [scan(random.lognormal(size=400), wide)], "ab"[n % 2]) for n in range(40)]
        training = train(rows, ARTMAP).training
        scores.append(training.validation.accuracy)
    assert 0.35 < np.mean(scores) < 0.63
    assert "beats guessing" in training.warnings[0]


def test_near_copies_in_a_group_do_not_pass_for_accuracy():
    random, rows = np.random.default_rng(0), []
    for group in range(24):
        base = random.lognormal(size=30)
        copies = base * random.lognormal(0, 0.01, (4, 30))
        rows += [
            Sample(f"{group}.{n}", [scan(copy)], "ab"[group % 2], group=str(group))
            for n, copy in enumerate(copies)
        ]
    recipe = msgspec.structs.replace(ARTMAP, select="none")
    assert train(rows, recipe).training.validation.accuracy < 0.75
    assert train([replace(row, group=None) for row in rows], recipe).training.validation.accuracy < 0.75
    apart = [replace(row, group=row.name) for row in rows]
    assert train(apart, recipe).training.validation.accuracy > 0.95


def test_the_interval_is_wilsons_and_widens_when_groups_err_together():
    right = np.arange(100) < 80
    assert accuracy_interval(right, np.arange(100)) == pytest.approx((0.7112, 0.8666), abs=1e-4)
    assert accuracy_interval(right, np.arange(100) // 10) == pytest.approx((0.4902, 0.9433), abs=1e-4)


def test_two_samples_a_class_are_enough():
    assert train(specimens.samples(each=2), ARTMAP).training.validation.accuracy > 0.5


def changed(position, **fields):
    rows = specimens.samples(each=3)
    rows[position] = replace(rows[position], **fields)
    return rows


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (changed(0, label="Air "), "class 'Air ' has only one sample"),
        (changed(1, label=None), "sample beer0 has no label"),
        (changed(2, scans=[scan([np.nan] * 30)]), "sample cider0 cannot be used: channel 1 has no value"),
        (changed(2, scans=[scan([0] * 30)]), "sample cider0 cannot be used: every mass reads zero"),
        (changed(2, scans=[scan([1], Axis.of_channels([99]))]), "cider0 has none of the channels"),
        (specimens.samples(labels=["air"]), "every sample is labelled 'air'"),
        ([replace(row, group=row.label) for row in specimens.samples()], "class 'air' are in one group"),
        ([replace(row, scans=[scan([1] * 30)]) for row in specimens.samples()], "every channel is the same"),
    ],
)
def test_data_that_cannot_be_learned_from_are_refused_with_the_cause(rows, message):
    with pytest.raises(InputError, match=message):
        train(rows, QUICK)


def test_copied_rows_are_warned_of():
    warnings = train(specimens.samples() * 2, specimens.QUICK, validate=False).training.warnings
    assert any(warning.startswith("24 samples are exact copies") for warning in warnings)
