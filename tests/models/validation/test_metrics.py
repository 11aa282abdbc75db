import numpy as np
import pytest

from ionnose.models.datasets.dataset import Dataset
from ionnose.models.inference.prediction import Prediction
from ionnose.models.validation.metrics import summarise
from ionnose.models.validation.warnings import training_warnings
from ionnose.spectra.scan import Axis, Sample, Scan

INVALID = Prediction("invalid", "cut short")


def dataset_of(key, values):
    axis = Axis.of_channels([1])
    samples = [
        Sample(str(n), [Scan(np.array([n]), (axis,), "ms")], group=str(n), **{key: value})
        for n, value in enumerate(values)
    ]
    return Dataset(samples, [], is_quantity=key == "target")


def estimates(values):
    return [
        (n, Prediction("ok", value=value, interval=(value - 1, value + 1))) for n, value in enumerate(values)
    ]


def test_the_figures_of_a_quantity_are_those_worked_by_hand():
    dataset = dataset_of("target", [101, 101, 107, 107, 500])
    validation = summarise(dataset, [[*estimates([102, 101, 106, 103]), (4, INVALID)]], "")
    assert validation.chance == pytest.approx(3)
    assert validation.rmse == pytest.approx(np.sqrt((1 + 0 + 1 + 16) / 4))
    assert (validation.coverage, validation.invalid) == (0.75, 1)


@pytest.mark.parametrize(("slope", "warned"), [(0, True), (0.9, False)])
def test_chance_is_the_error_of_always_predicting_the_mean(slope, warned):
    targets = 100 + np.linspace(0, 3, 30) ** 2
    dataset = dataset_of("target", targets)
    validation = summarise(dataset, [estimates(targets.mean() + slope * (targets - targets.mean()))], "")
    assert validation.rmse == pytest.approx((1 - slope) * validation.chance)
    assert (
        any("beats guessing" in text for text in training_warnings(dataset, validation, [], False)) == warned
    )


@pytest.mark.parametrize("labels", ["0001", [0, 0, 0, 1]], ids=["text", "numbers"])
def test_the_figures_of_classes_are_those_worked_by_hand(labels):
    predictions = [
        Prediction("ok", label="0"),
        Prediction("ok", label="1"),
        INVALID,
        Prediction("ok", label="1"),
    ]
    validation = summarise(dataset_of("label", labels), [list(enumerate(predictions))], "")
    assert (validation.accuracy, validation.chance, validation.invalid) == (0.5, 0.75, 1)
    assert validation.confusion == ((1, 1), (0, 1))
