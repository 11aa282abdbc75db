import pytest
from lab import write_config

from ionnose.daemon.config import load_config
from ionnose.drivers.ionvision.driver import IonVision
from ionnose.spectra.errors import InputError


@pytest.mark.parametrize(
    ("keys", "technique"),
    [
        ({"driver": "ionvision", "host": "127.0.0.1"}, "dms"),
        ({"driver": "ionicon-mqtt", "host": "127.0.0.1"}, "ptr-tof"),
        ({"driver": "scpi-scope", "port": "unused"}, "ims"),
    ],
)
def test_a_model_of_another_technique_is_refused(tmp_path, bundle, keys, technique):
    instrument = load_config(write_config(tmp_path, a=keys)).instrument("a")
    with pytest.raises(InputError, match=f"technique is ms, but this instrument's is {technique}"):
        instrument.check_fit(bundle)


def test_a_driver_may_have_an_attribute_of_that_name(tmp_path, bundle, monkeypatch):
    monkeypatch.setattr(IonVision, "technique", "our own")
    config = load_config(write_config(tmp_path, a={"driver": "ionvision", "host": "127.0.0.1"}))
    assert config.instrument("a").check_fit(bundle) is None
