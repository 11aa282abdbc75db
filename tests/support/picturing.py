"""Make the manual's pictures of the dashboard, from simulated batches: ``python tests/support/picturing.py docs``.

With ``--whole``, each view is also saved at full length, as a desktop and as a phone show it.
"""

import argparse
import io
import tempfile
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from time import sleep

import numpy as np
import pytest
from browsing import browser, drag, new_page, sign_in
from fermenting import seen
from lab import install_drivers, receive
from PIL import Image
from playwright.sync_api import expect
from scripted import bench

from ionnose.drivers.simulation import Batch, Quadrupole

NAME = "offgas"
ANALYSER = Quadrupole(seed=1)
RECIPE = 'method = "pls"\nselect = "none"\nvalidation.folds = 3\n'
GASES = "trace=raw:44&trace=raw:32"
SCANS_AN_HOUR = 5
DESKTOP = {"width": 1360, "height": 1020}
PHONE = {"width": 390, "height": 800}
# Time for a freshly loaded page to fetch and draw its charts.
SETTLE_MS = 1000


def begin(lab, name, scenario, seed, start, hours):
    """Start a batch, and return the time and the truth of each scan that it will have."""
    batch = Batch(scenario, seed)
    states = [batch.state(hour) for hour in np.arange(0, hours, 1 / SCANS_AN_HOUR).tolist()]
    course = [(start + timedelta(hours=state.hour), state) for state in states]
    lab.client.start_batch(NAME, name, at=start.isoformat())
    return course


def record(lab, course):
    with lab.client.subscribe(NAME, after=lab.client.status()[NAME]["seq"]) as results:
        for time, state in course:
            lab.feeds[NAME].put(replace(seen(ANALYSER, state), time=time))
            receive(results, 1)
    return course


def finish(lab, course):
    """Label a batch with the truth, give it lab values, and stop it as a good one."""
    for label in dict.fromkeys(state.label for _, state in course):
        times = [time for time, state in course if state.label == label]
        lab.client.label(NAME, times[0], times[-1], label)
    assay(lab, course)
    lab.client.stop_batch(NAME, at=course[-1][0].isoformat(), good=True)


def assay(lab, course):
    rows = [f"{time.isoformat()},{state.sugar_g_l:.2f}" for time, state in course[:: 2 * SCANS_AN_HOUR]]
    table = lab.folder / "hplc.csv"
    table.write_text("\n".join(["time,sugar (g/L)", *rows]), encoding="utf-8")
    lab.client.import_values(NAME, table)


def note(page, text, time):
    page.get_by_label("Note", exact=True).fill(text)
    page.get_by_label("Time of the note").fill(f"{time:%Y-%m-%dT%H:%M}")
    page.get_by_role("button", name="Add note").click()
    expect(page.locator("#notes li", has_text=text)).to_be_visible()


class Camera:
    def __init__(self, page, url, folder, whole):
        self.page = page
        self.url = url
        self.folder = folder
        self.whole = whole

    def visit(self, view=""):
        self.page.goto("about:blank")
        self.page.goto(f"{self.url}#daemon=0&instrument={NAME}&{view}")
        self.page.wait_for_timeout(SETTLE_MS)

    def save(self, name):
        self.page.evaluate("scrollTo(0, 0)")
        self.page.wait_for_timeout(SETTLE_MS)
        picture = Image.open(io.BytesIO(self.page.screenshot())).convert("RGB")
        picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(self.folder / f"{name}.png", optimize=True)
        for size in (PHONE, DESKTOP) if self.whole else ():
            self.page.set_viewport_size(size)
            self.page.wait_for_timeout(SETTLE_MS / 5)
            self.page.screenshot(path=self.folder / f"{name}-{size['width']}.png", full_page=True)


def hours_ago(hours):
    return datetime.now(UTC).replace(microsecond=0) - timedelta(hours=hours)


def first_day(lab, camera):
    page = camera.page
    course = record(lab, begin(lab, "L-1", "lactic culture", 1, hours_ago(24), 24))
    camera.visit(GASES)
    sign_in(page, lab.client.folder.token())
    note(page, "antifoam", course[9 * SCANS_AN_HOUR][0])
    camera.visit(GASES)
    camera.save("dashboard-first-day")

    lab.client.label(NAME, course[0][0], course[3 * SCANS_AN_HOUR][0], course[0][1].label)
    camera.visit(GASES)
    drag(page, "[data-trace='raw:44']", 0.4, 0.7)
    page.get_by_label("Label", exact=True).fill(course[-1][1].label)
    camera.save("dashboard-labelling")


def with_models(lab, camera):
    for seed in (1, 2, 3, 4):
        start = hours_ago(17 + 26 * (5 - seed))
        finish(lab, record(lab, begin(lab, f"L-{seed}", "lactic culture", seed, start, 24)))
    ask = lab.daemon.endpoints.ask
    ask({"op": "retrain", "instrument": NAME, "token": lab.client.folder.token()})
    while ask({"op": "overview", "instrument": NAME})["retraining"] == "running":
        sleep(0.5)
    course = begin(lab, "L-5", "yeast contamination", 5, hours_ago(17), 17)
    record(lab, course[: 10 * SCANS_AN_HOUR])
    camera.visit(f"span=all&{GASES}")
    camera.save("dashboard-retrained")

    record(lab, course[10 * SCANS_AN_HOUR :])
    assay(lab, course)
    camera.visit("age=1&trace=value:sugar (g/L)&trace=figure:deviation&trace=raw:31")
    camera.save("dashboard")


STORIES = {"first-day": first_day, "with-models": with_models}


def photograph(story, pictures, whole):
    with tempfile.TemporaryDirectory() as temporary, pytest.MonkeyPatch.context() as patch:
        folder = Path(temporary)
        patch.setenv("TZ", "UTC")
        install_drivers(patch, folder, scripted="scripted:Scripted")
        (folder / "recipe.toml").write_text(RECIPE, encoding="utf-8")
        with bench(folder, **{NAME: None}) as lab:
            lab.configure({"recipe": "recipe.toml"}, dashboard={"listen": "127.0.0.1:0"})
            with lab.running(), browser() as chromium:
                page = new_page(chromium)
                page.set_viewport_size(DESKTOP)
                story(lab, Camera(page, lab.daemon.dashboard_url, pictures, whole))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=STORIES)
    parser.add_argument("--whole", action="store_true")
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else STORIES:
        photograph(STORIES[name], arguments.folder, arguments.whole)


if __name__ == "__main__":
    main()
