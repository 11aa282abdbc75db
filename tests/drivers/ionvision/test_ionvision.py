import numpy as np
import pytest
from driving import next_scan, opened
from ims_runs import STATES

from ionnose.drivers.base import Context, InstrumentError
from ionnose.drivers.ionvision.driver import IonVision, IonVisionSettings
from ionnose.drivers.ionvision.emulator import IonVisionEmulator
from ionnose.drivers.simulation import Dms
from ionnose.drivers.simulation.server import on_tcp


def test_ionvision_results_come_once_and_a_full_disk_is_named():
    measured, context = Dms(0).scan(STATES[2]), Context()
    with on_tcp(instrument := IonVisionEmulator(lambda: measured, scan_s=0.01)) as server:

        def make(start_scans):
            return opened(IonVision(IonVisionSettings("127.0.0.1", server.port, start_scans, 0.01), context))

        instrument.inject("not valid")
        with make(True) as driver:
            assert "not valid" in next_scan(driver).fault
            np.testing.assert_array_equal(next_scan(driver).values, measured.values)
        with make(False) as driver:
            assert [driver.read() for _ in range(5)] == [None] * 5
        instrument.storage_full = True
        with make(True) as driver, pytest.raises(InstrumentError, match="storage is full"):
            next_scan(driver)
