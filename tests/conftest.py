import os
from pathlib import Path

import pytest
import specimens

from ionnose.models.training import train

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# A reason for skipping names what is missing. These are the Debian packages that supply it.
PACKAGES = {
    "Chromium": "chromium",
    "Mosquitto": "mosquitto",
    "systemd-analyze": "systemd",
    "libseccomp": "libseccomp2",
    "strace": "strace",
}


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_terminal_summary(terminalreporter):
    """End with the tests that did not run for want of a program, and how to get it."""
    outcome = yield
    skipped = terminalreporter.stats.get("skipped", [])
    wanting = {
        program: tests
        for program in PACKAGES
        if (tests := sorted(report.nodeid for report in skipped if program in report.longrepr[-1]))
    }
    if wanting:
        terminalreporter.section("not tested on this machine", yellow=True)
        for program, tests in wanting.items():
            terminalreporter.line(f"Skipped for want of {program}:")
            for test in tests:
                terminalreporter.line(f"    {test}")
        packages = " ".join(PACKAGES[program] for program in wanting)
        terminalreporter.line(f"To run them on Debian: sudo apt-get install {packages}")
    return outcome


@pytest.fixture(scope="session", autouse=True)
def _equal_priority():
    """Keep the commands that tests start at the tests' own priority. See ``support/startup``."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parent / "support" / "startup"), prepend=os.pathsep)
        yield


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
