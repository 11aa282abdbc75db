"""Make the manual's pictures of the dashboard, from simulated batches: ``python tests/support/picturing.py docs``.

With ``--whole``, each view is also saved at full length, as a desktop and as a phone show it.
"""

import argparse
import io
import tempfile
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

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
SCANS_AN_HOUR = 8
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
        self.page.goto(f"{self.url}#daemon=0&instrument={NAME}&{view}")
        self.page.reload()
        self.page.wait_for_timeout(SETTLE_MS)

    def save(self, name):
        self.page.evaluate("scrollTo(0, 0)")
        self.page.wait_for_timeout(SETTLE_MS)
        picture = Image.open(io.BytesIO(self.page.screenshot())).convert("RGB")
        picture.quantize(256, Image.Quantize.FASTOCTREE).save(self.folder / f"{name}.png", optimize=True)
        for size in (PHONE, DESKTOP) if self.whole else ():
            self.page.set_viewport_size(size)
            self.page.wait_for_timeout(SETTLE_MS / 5)
            self.page.screenshot(path=self.folder / f"{name}-{size['width']}.png", full_page=True)


def tell_the_story(lab, camera):
    page = camera.page
    now = datetime.now(UTC).replace(microsecond=0)
    starts = [now - timedelta(hours=17 + 26 * earlier) for earlier in (4, 3, 2, 1, 0)]
    first = record(lab, begin(lab, "L-1", "lactic culture", 1, starts[0], 24))
    camera.visit("trace=raw:44&trace=raw:32")
    sign_in(page, lab.client.folder.token())
    note(page, "antifoam", starts[0] + timedelta(hours=9))
    camera.visit("trace=raw:44&trace=raw:32")
    camera.save("dashboard-first-day")

    lab.client.label(NAME, first[0][0], first[3 * SCANS_AN_HOUR][0], first[0][1].label)
    camera.visit("trace=raw:44&trace=raw:32")
    drag(page, "[data-trace='raw:44']", 0.4, 0.7)
    page.get_by_label("Label", exact=True).fill(first[-1][1].label)
    camera.save("dashboard-labelling")

    finish(lab, first)
    for seed in (2, 3, 4):
        finish(lab, record(lab, begin(lab, f"L-{seed}", "lactic culture", seed, starts[seed - 1], 24)))
    camera.visit("span=all&trace=raw:44&trace=raw:32")
    page.get_by_role("button", name="Retrain").click()
    expect(page.locator("#retraining")).to_contain_text("promoted", timeout=80_000)
    course = begin(lab, "L-5", "yeast contamination", 5, starts[-1], 17)
    record(lab, course[: 10 * SCANS_AN_HOUR])
    camera.visit("span=all&trace=raw:44&trace=raw:32")
    camera.save("dashboard-retrained")

    record(lab, course[10 * SCANS_AN_HOUR :])
    assay(lab, course)
    note(page, "sample", starts[-1] + timedelta(hours=6))
    camera.visit("age=1&trace=value:sugar (g/L)&trace=figure:deviation&trace=raw:31")
    camera.save("dashboard")
    if camera.whole:
        camera.visit("overlay=L-2&overlay=L-3&trace=raw:44&trace=raw:31&heat=intensity&colour=time")
        camera.save("dashboard-overlay")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--whole", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary, pytest.MonkeyPatch.context() as patch:
        folder = Path(temporary)
        patch.setenv("TZ", "UTC")
        install_drivers(patch, folder, scripted="scripted:Scripted")
        (folder / "recipe.toml").write_text('method = "pls"\nselect = "none"\n', encoding="utf-8")
        with bench(folder, **{NAME: None}) as lab:
            lab.configure({"recipe": "recipe.toml"}, dashboard={"listen": "127.0.0.1:0"})
            with lab.running(), browser() as chromium:
                page = new_page(chromium)
                page.set_default_timeout(20_000)
                page.on("pageerror", lambda error: print(error.stack))
                page.on("console", lambda message: print(message.text))
                page.set_viewport_size(DESKTOP)
                tell_the_story(lab, Camera(page, lab.daemon.dashboard_url, arguments.folder, arguments.whole))


if __name__ == "__main__":
    main()
