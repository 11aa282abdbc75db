from dataclasses import replace

import msgspec
import numpy as np
import pytest
import specimens
from specimens import scan, spectrum

from ionnose.drivers.files import read_samples
from ionnose.models.recipe import Recipe
from ionnose.models.training import train
from ionnose.spectra.errors import InputError
from ionnose.spectra.front_end import Reading
from ionnose.spectra.recipe import ChainRecipe
from ionnose.spectra.scan import Axis, Sample


def beer():
    return spectrum("beer", np.random.default_rng(5))


def test_a_known_scan_is_labelled_whatever_the_sensitivity(bundle):
    prediction, weaker = (bundle.model.follow()(scan(beer() * gain)) for gain in (1, 0.01))
    assert (prediction.status, prediction.label, weaker.status, weaker.label) == ("ok", "beer", "ok", "beer")
    assert prediction.confidence == max(prediction.probabilities.values())
    assert prediction.features == pytest.approx(
        {n: beer()[int(n) - 1] / beer().sum() for n in bundle.model.features}
    )


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (np.zeros(30), "every mass reads zero"),
        (-beer(), "no signal"),
        (np.where(np.arange(30) == 8, np.nan, beer()), "needs channel 9"),
        (np.where(np.arange(30) == 8, np.inf, beer()), "needs channel 9"),
    ],
)
def test_nonsense_gets_a_reason_and_no_label(bundle, values, reason):
    prediction = bundle.model.follow()(scan(values))
    assert (prediction.status, prediction.label, prediction.confidence) == ("invalid", None, None)
    assert reason in prediction.reason


def test_a_contaminant_on_a_channel_that_was_not_selected_is_unknown(bundle):
    position = next(at for at in range(25, 30) if str(at + 1) not in bundle.model.features)
    values = beer()
    values[position] *= 2
    prediction = bundle.model.follow()(scan(values))
    assert (prediction.status, prediction.label) == ("unknown", "beer")
    assert f"most at {position + 1}" in prediction.reason


def test_without_normalisation_the_selected_masses_are_enough():
    recipe = msgspec.structs.replace(specimens.QUICK, chain=ChainRecipe(normalise="none"))
    model = train(specimens.samples(), recipe, validate=False).model
    few = Axis.of_channels(model.features)
    prediction = model.follow()(scan(beer()[few.values.astype(int) - 1], few))
    assert (model.missing_channels(few), prediction.status, prediction.label) == (None, "ok", "beer")


def test_missing_channels_are_named_with_the_reason_for_needing_them(bundle):
    short = Sample("s", [scan(beer()[:28], Axis.of_channels(range(1, 29)))])
    assert bundle.model.predict(short).status == "invalid"
    with pytest.raises(InputError, match=r'channels 29, 30 \(normalise = "total"'):
        bundle.model.predict(short, strict=True)


def test_a_wax_grade_left_out_of_training_is_unknown(data):
    samples = read_samples(data / "tables/wax_odour.csv")
    known = [sample for sample in samples if sample.label != "odourless"]
    model = train(known, Recipe(method="lda", select="none"), validate=False).model
    statuses = [model.predict(sample).status for sample in samples if sample.label == "odourless"]
    assert statuses.count("unknown") >= 0.9 * len(statuses)


def test_the_training_rows_of_wide_noisy_data_are_known():
    random, wide = np.random.default_rng(0), Axis.of_channels(range(1, 501))
    rows = [Sample(str(n), [scan(random.normal(10 + n % 2, 0.1, 500), wide)], "ab"[n % 2]) for n in range(60)]
    model = train(rows, Recipe(method="lda", select="none"), validate=False).model
    assert {model.predict(row).status for row in rows} == {"ok"}


def test_a_collapsed_signal_is_invalid_where_the_units_can_be_compared():
    in_amps = [replace(row, scans=[replace(row.scans[0], unit="A")]) for row in specimens.samples()]
    label = train(in_amps, specimens.QUICK, validate=False).model.follow()
    assert "under a thousandth" in label(scan(beer() * 1e-4, unit="A")).reason
    assert label(scan(beer() * 1e-4)).label == "beer"


def test_answers_together_are_those_of_each_alone(bundle):
    rows = [sample.scans[0].values for sample in specimens.samples(each=2, seed=9)]
    rows += [np.zeros(30), np.r_[rows[0][:-1], 1e-8], np.r_[np.nan, rows[0][1:]]]
    together = bundle.model.predict_readings([Reading(row, {}) for row in rows])
    assert together == [bundle.model.predict_reading(row, {}) for row in rows]
    assert [prediction.status for prediction in together[-4:]] == ["ok", "invalid", "unknown", "invalid"]
