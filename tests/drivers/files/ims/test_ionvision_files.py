import gzip
import json

import pytest

from ionnose.drivers.files import read_samples, read_scans
from ionnose.models.recipe import Recipe, ValidationRecipe
from ionnose.models.training import train
from ionnose.spectra.contents import describe
from ionnose.spectra.errors import InputError


def test_ionvision_agrees_with_its_json_and_its_classes_are_told_apart(data):
    for path in (data / "ims/ionvision").glob("*.gz"):
        stored = json.loads(gzip.decompress(path.read_bytes()))["MeasurementData"]
        contents = describe(read_scans(path))
        assert contents.spectra == 120
        assert contents.intensity_sum == pytest.approx(
            sum(stored["IntensityTop"] + stored["IntensityBottom"]), rel=1e-6
        )
    recipe = Recipe(validation=ValidationRecipe(scheme="leave-one-out"))
    assert train(read_samples(data / "ims/ionvision/manifest.csv"), recipe).training.validation.accuracy == 1


def generated_result(path, compensation_v):
    measurement = {
        "DataValid": True,
        "Usv": [200, 200, 400, 400],
        "Ucv": compensation_v,
        "IntensityTop": [1, 2, 3, 4],
        "IntensityBottom": [-1, -2, -3, -4],
    }
    path.write_text(
        json.dumps({"Id": "a", "FinishTime": "2026-01-05T09:30:00Z", "MeasurementData": measurement})
    )
    return path


def test_a_generated_result_has_its_negative_ions_at_negative_voltages(tmp_path):
    (scan,) = read_scans(generated_result(tmp_path / "a.json", [0, 1, 1, 0]))
    assert scan.axes[0].values.tolist() == [-400, -200, 200, 400]
    assert scan.values.tolist() == [[-4, -3], [-1, -2], [1, 2], [4, 3]]


def test_a_result_with_a_point_measured_twice_is_refused(tmp_path):
    with pytest.raises(InputError, match="do not fill a grid"):
        list(read_scans(generated_result(tmp_path / "a.json", [0, 1, 1, 1])))
