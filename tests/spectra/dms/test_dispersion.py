import numpy as np
import pytest

from ionnose.spectra.chain.chain import Chain, prepare
from ionnose.spectra.errors import InvalidScanError
from ionnose.spectra.recipe import ChainRecipe
from ionnose.spectra.scan import Axis, Sample, Scan

AXES = (
    Axis("separation", "V", np.array([-600.0, -400.0, 400.0, 600.0])),
    Axis("compensation", "V", np.arange(20) * 0.5),
)


def test_a_peak_of_negative_ions_fills_its_own_cell_alone_and_a_flat_plot_is_invalid():
    offset = np.full((4, 20), 3.0)
    values = offset.copy()
    values[0, 2] -= 7.0
    scan = Scan(values, AXES, "dms")
    recipe = ChainRecipe()
    chain, _, _ = Chain.fit(prepare([Sample("s", [scan], "x")], recipe, lambda *_: None), recipe)
    read = chain.follow()

    cells = dict(zip(chain.channels, read(scan).values, strict=True))
    assert {name: current for name, current in cells.items() if current} == {"-600V/1.00V": 7.0}
    with pytest.raises(InvalidScanError, match="no signal"):
        read(Scan(offset, AXES, "dms"))
