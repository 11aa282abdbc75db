from pathlib import Path

import pytest
import specimens

from ionnose.models.training import train

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real measurements, which are not ours to distribute."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real measurements (../shared/data) are not here")
    return SHARED_DATA


@pytest.fixture(scope="session")
def bundle():
    """A model of the three classes in ``specimens``."""
    return train(specimens.samples(each=20), specimens.QUICK, validate=False)
