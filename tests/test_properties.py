"""What must hold for any input. Every run draws the same examples."""

import fuzzing
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from specimens import scan, write_table

from ionnose.daemon.times import format_ms, parse_ms
from ionnose.drivers.files import read_samples
from ionnose.drivers.files.text import as_cell, from_cell
from ionnose.spectra.gcims.baseline import asymmetric_least_squares
from ionnose.spectra.gcims.persistence import persistence
from ionnose.spectra.ms import gases
from ionnose.spectra.ms.centroids import binned, centroid_scan
from ionnose.spectra.scan import Sample

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", fuzzing.targets())
def test_mutated_input_is_read_or_refused(tmp_path, name):
    assert fuzzing.fuzz(name, 150, tmp_path) == {}


@seeded
@given(arrays(float, (3, 30), elements=st.floats(allow_nan=False, allow_infinity=False)))
def test_a_table_gives_back_every_number_exactly(tmp_path_factory, rows):
    path = write_table(tmp_path_factory.getbasetemp() / "any.csv", [Sample("a", [scan(row)]) for row in rows])
    np.testing.assert_array_equal([sample.scans[0].values for sample in read_samples(path)], rows)


@seeded
@given(st.text("'=+-@a", max_size=4), st.integers(0, 2**42))
def test_text_and_times_come_back_as_they_went(text, time_ms):
    assert (from_cell(as_cell(text)), parse_ms(format_ms(time_ms))) == (text, time_ms)
    assert not as_cell(text).startswith(tuple("=+-@"))


@seeded
@given(arrays(float, 30))
def test_no_scan_puts_nan_or_infinity_in_an_answer(bundle, values):
    answer = bundle.model.follow()(scan(values))
    assert np.isfinite([*answer.probabilities.values(), *answer.features.values()]).all()
    assert answer.status == "invalid" or sum(answer.probabilities.values()) == pytest.approx(1)


@seeded
@given(arrays(float, (2, 20), elements=st.floats(1, 2000)), st.sampled_from([1, 0.1, 0.001]))
def test_binning_conserves_the_signal(peaks, width):
    assert binned(centroid_scan(*peaks, {}), width).values.sum() == pytest.approx(peaks[1].sum())


@seeded
@given(arrays(float, (6, 6), elements=st.floats(1, 100), unique=True))
def test_persistence_does_not_depend_on_which_way_the_image_lies(image):
    np.testing.assert_allclose(
        *(np.sort(persistence(np.ascontiguousarray(one), 0)[2]) for one in (image, image.T))
    )


@seeded
@given(arrays(float, (40, 2), elements=st.floats(-100, 100)), st.floats(-1, 1))
def test_a_straight_line_is_its_own_baseline(offsets, slope):
    line = offsets[0] + slope * np.arange(40.0)[:, None]
    np.testing.assert_allclose(asymmetric_least_squares(line, 100, 0.01, 5), line, atol=1e-3)


@seeded
@given(st.floats(0, 50), st.floats(0, 100), st.floats(300, 3000))
def test_the_gas_balance_gives_back_the_rates_that_made_the_gas(uptake, evolution, flow):
    flows = {
        gas: share * flow + {"O2": -uptake, "CO2": evolution}.get(gas, 0) for gas, share in gases.AIR.items()
    }
    rates = gases.respiration(gases.AIR, {gas: own / sum(flows.values()) for gas, own in flows.items()}, flow)
    assert (rates["our_mmol_l_h"], rates["cer_mmol_l_h"]) == pytest.approx((uptake, evolution), abs=1e-6)
