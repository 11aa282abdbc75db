import subprocess
import sys
from importlib.metadata import version
from pkgutil import resolve_name

import pytest

import ionnose

HOMES = {
    "read_samples": "drivers.files",
    "read_batches": "drivers.files",
    "Trajectory": "models.trajectory.model",
    "read_scans": "drivers.files",
    "train": "models.training",
    "adapt": "models.adaptation",
    "Recipe": "models.recipe",
    "Bundle": "models.bundle",
    "Scan": "spectra.scan",
    "load_config": "daemon.config",
    "Daemon": "daemon.service",
    "Client": "daemon.client",
    "Subscriber": "daemon.subscriber",
    "emulate": "daemon.demo.emulation",
    "InputError": "spectra.errors",
}


def test_importing_the_package_loads_only_the_standard_library():
    program = "import sys; before = set(sys.modules); import ionnose; print(*set(sys.modules) - before)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert [name for name in loaded if name.split(".")[0] not in sys.stdlib_module_names] == ["ionnose"]


@pytest.mark.parametrize("name", HOMES)
def test_a_name_is_the_object_of_its_own_module(name):
    assert getattr(ionnose, name) is resolve_name(f"ionnose.{HOMES[name]}:{name}")


def test_the_names_can_be_listed():
    assert set(ionnose.__all__) == set(HOMES)
    assert {*HOMES, "__version__"} <= set(dir(ionnose))


def test_the_version_is_the_installed_one():
    assert ionnose.__version__ == version("ionnose")


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'trian'"):
        _ = ionnose.trian
