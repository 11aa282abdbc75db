"""Each rule of promotion, on stand-ins for the models."""

from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from ionnose.daemon.retraining.promotion import judge
from ionnose.models.bundle.provenance import ClassValidation
from ionnose.spectra.scan import Sample

CLASSES = [
    Sample(str(at), (), label, group=group) for at, (label, group) in enumerate(["a1", "a1", "a1", "b2"])
]
TARGETS = [Sample("0", (), target=5.0, group="1")]
GOOD_CLASSIFIER = Mock(ClassValidation, accuracy=0.9, chance=0.5)
GOOD_QUANTITY = SimpleNamespace(rmse=1.0, chance=2.0)


def prediction(answer):
    return SimpleNamespace(label=answer, value=answer)


def training(validation=GOOD_CLASSIFIER, samples=CLASSES, answers="aaab", lone=()):
    dataset = SimpleNamespace(
        samples=samples, classes=("a", "b"), is_quantity=samples is TARGETS, classes_in_one_group=lambda: lone
    )
    bundle = SimpleNamespace(training=SimpleNamespace(validation=validation))
    return SimpleNamespace(dataset=dataset, bundle=bundle, held_out=[*enumerate(map(prediction, answers))])


def incumbent(answers="aaab", classes=("a", "b")):
    model = SimpleNamespace(classes=classes, predict=lambda sample: prediction(answers[int(sample.name)]))
    return SimpleNamespace(id="old", model=model)


@pytest.mark.parametrize(
    ("new", "old", "promote", "reason"),
    [
        (training(None), None, False, "as everything is labelled in one"),
        (training(None, lone=["b"]), None, False, "as 'b' is labelled in one"),
        (training(Mock(ClassValidation, accuracy=0.5, chance=0.5)), None, False, "guessing"),
        (training(SimpleNamespace(rmse=2.0, chance=2.0)), None, False, "guessing"),
        (training(), None, True, "the first model"),
        (training(GOOD_QUANTITY), None, True, "the first model"),
        (training(), incumbent(classes=("a", "c")), False, "would forget 'c'"),
        (
            training(answers="aaba"),
            incumbent("bbbb"),
            False,
            "33.3% right against 50.0% for old, on 2 groups",
        ),
        (training(answers="aaaa"), incumbent("bbbb"), True, "50.0% right against 50.0%"),
    ],
)
def test_a_classifier_must_be_tested_beat_chance_and_be_no_worse(new, old, promote, reason):
    verdict = judge(new, old, CLASSES)
    assert verdict.promote is promote
    assert reason in verdict.reason


def test_only_samples_that_the_incumbent_was_not_fitted_on_compare_the_two():
    assert judge(training(answers="bbbb"), incumbent(), CLASSES[3:]).promote
    assert not judge(training(), incumbent(), []).promote


@pytest.mark.parametrize(
    ("value", "promote", "error"), [(7.0, True, "2"), (1.0, False, "4"), (None, False, "inf")]
)
def test_a_quantity_is_compared_by_its_error(value, promote, error):
    verdict = judge(training(GOOD_QUANTITY, TARGETS, [value]), incumbent([8.0], ()), TARGETS)
    assert verdict == (
        promote,
        f"an error of {error} against 3 for old, on 1 group that neither was fitted on",
    )
