"""Off-gas figures on an emulated head, against a vendor's, and as the input of a model of biomass."""

import csv
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np
from gas_head import FLOW_L_MIN, SPAN, VOLUME_L, Head, outlet, room
from harness import Figure, data
from lab import receive
from scripted import START, Bench, bench

from ionnose.daemon.retraining import retrain
from ionnose.drivers.files import read_scans
from ionnose.spectra.ms import gases

STREAMS = ["air", "tank", "bottle"]
KEYS = {"streams.names": STREAMS, "streams.by": "valve", "reference.stream": "air"}
NOISE = 0.005
# The yeast runs are comparable up to here, and are fed to the daemon at this pace.
LAST_HOUR = 26
MINUTES_PER_SCAN = 5


def measure() -> Iterator[Figure]:
    yield from _emulated_head()
    yield _against_dasgip()
    yield from _biomass()


def _real_head() -> Head:
    scan = gases.by_mass(next(iter(read_scans(data("ms/rga-massscan-test.txt")))))
    residual = dict(zip(map(int, scan.axes[0].values), scan.values.tolist(), strict=True))
    return Head(residual, noise=NOISE)


def _rows(name: str) -> list[dict[str, str]]:
    with data(f"batches/{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _run(lab: Bench, head: Head, stream: str, gas: dict[str, float], count: int = 20) -> list[dict]:
    return lab.measure(head.scans(gas, count, conditions={"valve": STREAMS.index(stream)}))


def _calibrate(lab: Bench, head: Head) -> None:
    zero, span = (_run(lab, head, "bottle", gas) for gas in ({}, SPAN))
    periods = [(results[0]["time"], results[-1]["time"]) for results in (zero, span)]
    lab.client.calibrate_offgas("a", *periods, SPAN)
    _run(lab, head, "air", gases.AIR)


def _emulated_head() -> Iterator[Figure]:
    head = _real_head()

    def error(cer: float) -> float:
        results = _run(lab, head, "tank", outlet(cer, cer, ethanol=1))
        return float(np.mean([result["offgas"]["cer_mmol_l_h"] for result in results])) / cer - 1

    with tempfile.TemporaryDirectory() as folder, bench(Path(folder), a=None) as lab:
        lab.configure(KEYS | {"offgas.flow_l_min": FLOW_L_MIN, "offgas.volume_l": VOLUME_L})
        with lab.running():
            _run(lab, head, "air", gases.AIR)
            yield Figure("error of a CER of 42, uncalibrated and flagged", f"{error(42):+.1%}")
            _calibrate(lab, head)
            worst = max((error(cer) for cer in (2, 10, 42, 100)), key=abs)
            yield Figure(
                "worst error of CER from 2 to 100, calibrated", f"{worst:+.1%}", "5 %", abs(worst) < 0.05
            )
            _run(lab, head, "air", room(0.002))
            yield Figure("error of a CER of 42, with 2,000 ppm in the reference air", f"{error(42):+.1%}")


def _against_dasgip() -> Figure:
    """DASGIP logs O2 and CO2, so the rest is taken as inert."""
    ours = []
    rows = _rows("dasgip-gas")
    for row in rows:
        flow_mmol_l_h = (
            1000 * float(row["flow_in_sl_h"]) * gases.MMOL_PER_NORMAL_LITRE / float(row["volume_ml"])
        )
        ends = []
        for end in ("in", "out"):
            o2, co2 = (float(row[f"{gas}_{end}_percent"]) / 100 for gas in ("o2", "co2"))
            ends.append({"N2": 1 - o2 - co2, "Ar": 0.0, "O2": o2, "CO2": co2})
        ours.append(gases.respiration(*ends, flow_mmol_l_h)["cer_mmol_l_h"])
    slope, offset = np.polyfit([float(row["vendor_ctr_mmol_l_h"]) for row in rows], ours, 1)
    measured = f"{slope:.3f}, with an offset of {offset:.1f} mmol/L/h"
    return Figure(
        f"slope against DASGIP's CTR, {len(rows)} moments", measured, "0.95 to 1.05", 0.95 < slope < 1.05
    )


def _biomass() -> Iterator[Figure]:
    """The real CO2 goes through the emulated head. Oxygen was not measured, and is taken to fall as CO2 rises."""
    head = _real_head()
    with tempfile.TemporaryDirectory() as folder, bench(Path(folder), a=None) as lab:
        # The emulated head does not drift, so the reference is measured only once.
        keys = KEYS | {"offgas.flow_l_min": 0.5, "offgas.volume_l": 0.5, "reference.max_age_h": 1e5}
        lab.configure(keys)
        with lab.running():
            _calibrate(lab, head)
            table = Path(folder, "lab.csv")
            table.write_text("\n".join(["time,biomass", *_replay_yeast(lab, head)]), encoding="utf-8")
            lab.client.import_values("a", table, "tank")
        for figure in ("cer_mmol_l_h", "co2_total_mmol_l"):
            lab.configure(keys | {"offgas.inputs.biomass": [figure]})
            outcome = retrain(lab.config, "a", "biomass")
            record = outcome.bundle.training
            what = f"RMSE of biomass from `{figure}`, {record.samples} samples"
            yield Figure(
                what, f"{record.validation.rmse:.2f} g/L ({record.choice.method}, {outcome.outcome})"
            )
        clock = re.search(r"age alone gives an error of ([\d.]+)", outcome.reason)
        yield Figure("the same from the clock alone", f"{clock[1]} g/L")


def _replay_yeast(lab: Bench, head: Head) -> Iterator[str]:
    """Play each run as a batch, and yield its samples as rows of a table."""
    runs = defaultdict(list)
    for row in _rows("yeast-offgas"):
        runs[row["batch"]].append((float(row["hours"]), float(row["co2_percent"]) / 100))
    for name, run in runs.items():
        hours, co2 = np.array(run).T
        start = START + timedelta(seconds=lab.seconds + 1)
        lab.client.start_batch("a", name, "tank", at=start)
        scans = []
        for hour in np.arange(MINUTES_PER_SCAN / 60, min(LAST_HOUR, hours[-1]), MINUTES_PER_SCAN / 60):
            fraction = float(np.interp(hour, hours, co2))
            gas = gases.AIR | {"CO2": fraction, "O2": gases.AIR["O2"] + gases.AIR["CO2"] - fraction}
            scans.append(head.scan(gas, conditions={"valve": STREAMS.index("tank")}))
        with lab.client.subscribe("a", after=lab.client.status()["a"]["seq"]) as results:
            for scan in scans:
                lab.seconds += 60 * MINUTES_PER_SCAN - 1
                lab.feed([scan])
            receive(results, len(scans))
        end = START + timedelta(seconds=lab.seconds)
        lab.client.stop_batch("a", "tank", at=end)
        for row in _rows("yeast-samples"):
            taken = start + timedelta(hours=float(row["hours"]))
            if row["batch"] == name and row["biomass_g_l"] and taken <= end:
                yield f"{taken.isoformat()},{row['biomass_g_l']}"
