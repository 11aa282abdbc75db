"""Retention, the audit trail and recomputing."""

from contextlib import closing
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from ims_runs import STATES
from lab import install_drivers, ionnose, until
from rigs import model_for
from scripted import bench
from specimens import QUICK, samples, scans_of

from ionnose.daemon import audit
from ionnose.daemon.store.connection import open_reader, open_writer
from ionnose.drivers.simulation import DriftTube, PtrTof
from ionnose.models.training import train
from ionnose.spectra.errors import InputError
from ionnose.spectra.ms.centroids import centroid_scan
from ionnose.spectra.recipe import ChainRecipe


def age(lab, up_to_id):
    with closing(open_writer(lab.client.folder.database)) as db, db.atomic():
        db.execute("UPDATE scans SET stored_ms = time_ms WHERE id <= ?", (up_to_id,))


def column(lab, query):
    with open_reader(lab.client.folder.database) as db:
        return [value for (value,) in db.execute(query).fetchall()]


@pytest.mark.parametrize("limit", [{"raw_days": 30}, {"max_gb": 1e-6}])
def test_only_raw_scans_that_nothing_is_learned_from_are_pruned(tmp_path, bundle, limit):
    with bench(tmp_path, a=bundle) as lab:
        with lab.running():
            times = [result["time"] for result in lab.measure(scans_of(*["air"] * 500))]
            lab.client.label("a", times[9], times[11], "air")
            for name, first, good in (("good", 20, True), ("poor", 30, False)):
                lab.client.start_batch("a", name, at=times[first - 1])
                lab.client.stop_batch("a", at=times[first], good=good)
            lab.measure([centroid_scan(np.array([1.0, mz]), np.ones(2), {}) for mz in (2, 3, 3)])
        age(lab, 503)
        lab.configure(storage=limit)
        with lab.running():
            until(lambda: column(lab, "SELECT id FROM scans") == [10, 11, 12, 20, 21, 503])
            if "max_gb" in limit:
                until(lambda: "over max_gb" in (lab.client.status()["a"]["store_warning"] or ""))
        assert [column(lab, f"SELECT count(*) FROM {table}") for table in ("results", "models", "axes")] == [
            [503],
            [1],
            [2],
        ]
        with pytest.raises(InputError, match="was pruned"):
            audit.recompute(lab.config, "a", 100)


@pytest.mark.parametrize("limit", [{"raw_days": 1}, {"max_gb": 1e-6}])
def test_scans_that_have_just_arrived_stay_however_old_their_times(tmp_path, bundle, limit):
    with bench(tmp_path, a=bundle) as lab:
        with lab.running():
            lab.measure(scans_of(*["air"] * 3))
        age(lab, 1)
        lab.configure(storage=limit)
        with lab.running():
            assert until(lambda: 1 not in (ids := column(lab, "SELECT id FROM scans")) and ids) == [2, 3]


def test_the_trail_says_who_changed_what(tmp_path, bundle, monkeypatch):
    monkeypatch.setenv("LOGNAME", "night-shift")
    with bench(tmp_path, a=bundle) as lab:
        with lab.running():
            (result,) = lab.measure(scans_of("air"))
            lab.client.label("a", result["time"], result["time"], "beer")
        with lab.running():
            pass
        lab.client.promote("a", bundle.id)
        trail = audit.trail(lab.config)
    assert [row["change"] for row in trail] == ["config", "configure", "label", "promote"]
    assert (trail[2]["who"], '"label":"beer"' in trail[2]["detail"]) == ("night-shift", True)


@pytest.mark.parametrize("kind", ["averaged", "ims", "ptr kept as means"])
def test_every_result_follows_from_what_is_stored(tmp_path, kind):
    if kind == "averaged":
        recipe = msgspec.structs.replace(QUICK, chain=ChainRecipe(average=3))
        bundle, scans = train(samples(), recipe, validate=False), scans_of(*["air", "beer", "beer"] * 2)
        scans[2] = replace(scans[2], fault="garbled")
    else:
        analyser = DriftTube(5) if kind == "ims" else PtrTof(5)
        bundle, scans = model_for(kind[:3]), [analyser.scan(state) for state in STATES * 2]
    with bench(tmp_path, a=bundle) as lab:
        lab.configure({"raw_average": 4} if "means" in kind else {})
        for _ in range(2):
            with lab.running():
                lab.measure(scans)
        assert [audit.recompute(lab.config, "a", seq)[0]["agrees"] for seq in range(1, 13)] == [True] * 12


def test_a_result_that_was_altered_is_found_out(tmp_path, bundle, monkeypatch):
    install_drivers(monkeypatch, tmp_path, scripted="scripted:Scripted")
    with bench(tmp_path, a=bundle) as lab:
        with lab.running():
            lab.measure(scans_of("air", "air"))
        with closing(open_writer(lab.client.folder.database)) as db, db.atomic():
            db.execute(
                """UPDATE results SET body = replace(body, '"label":"air"', '"label":"beer"') WHERE seq = 2"""
            )
    first, second = ionnose("recompute", lab.config.path, 1, 2, code=1).stdout.splitlines()
    assert (first.endswith("agrees"), "'beer'" in second) == (True, True)
