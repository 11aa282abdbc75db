"""The page, in a real browser."""

import subprocess
from contextlib import contextmanager
from datetime import datetime, timedelta

import pytest
from browsing import CHROMIUM, browser, drag, label_selection, new_page, sign_in
from lab import COMMAND, TIMEOUT_S, free_port, install_drivers, receive, running, write_config
from playwright.sync_api import expect
from scripted import bench
from specimens import scans_of

from ionnose.drivers.simulation import Batch, Quadrupole
from ionnose.drivers.simulation.server import on_tcp
from ionnose.drivers.srs.emulator import RgaEmulator

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=1000 * TIMEOUT_S)
MARKUP = "<img src=x onerror=alert(1)>"
CO2 = "[data-trace='raw:44']"


@pytest.fixture(scope="module")
def chromium():
    with browser() as launched:
        yield launched


@contextmanager
def visiting(chromium, url):
    """A page that must raise no error, ask no other server, and make no element of a name."""
    page = new_page(chromium)
    requested = []
    errors = []
    page.on("request", lambda request: requested.append(request.url))
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("console", lambda message: message.type == "warning" and errors.append(message.text))
    page.on("dialog", lambda dialog: dialog.accept())
    with page:
        page.goto(url)
        yield page
        assert page.locator("img").count() == 0
    assert errors == []
    assert all(address.startswith(url) for address in requested)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


class Vessel:
    """A simulated culture that a test can move to any hour."""

    def __init__(self):
        self.hour = 0
        self._batch = Batch("lactic culture", seed=1)
        self._analyser = Quadrupole(seed=1)

    def spectrum(self):
        return self._analyser.spectrum(self._batch.state(self.hour))

    def record(self, client, hour):
        """Return a period, in ms, that holds only scans of that hour."""
        self.hour = hour
        with client.subscribe("offgas", after=client.status()["offgas"]["seq"]) as results:
            settled = receive(results, 12)[4:]
        return [round(1000 * datetime.fromisoformat(settled[at]["time"]).timestamp()) for at in (0, -1)]


@pytest.fixture
def first_day(tmp_path):
    """``ionnose run`` on an empty data folder, as (vessel, client, the dashboard's address)."""
    vessel = Vessel()
    listen = f"127.0.0.1:{free_port()}"
    (tmp_path / "quick.toml").write_text('method = "lda"\nselect = "none"\nvalidation.folds = 3\n')
    with on_tcp(RgaEmulator(vessel.spectrum, noise=False, scan_s=0.06)) as head:
        keys = {
            "driver": "srs-rga",
            "port": head.url,
            "last_mass": 50,
            "filament": True,
            "recipe": "quick.toml",
        }
        with running(write_config(tmp_path, more={"dashboard": {"listen": listen}}, offgas=keys)) as (
            _,
            client,
        ):
            vessel.record(client, 0)
            yield vessel, client, f"http://{listen}/"


def test_from_an_empty_folder_to_a_batch_report(chromium, first_day):
    vessel, client, url = first_day
    with visiting(chromium, url) as page:
        expect(page.locator("#state")).to_have_text("recording")
        expect(page.locator("#readiness")).to_contain_text("not ready")
        page.get_by_label("Token").fill("mistyped")
        press(page, "Sign in")
        expect(page.locator("#said")).to_contain_text("token is wrong")
        sign_in(page, client.folder.token())
        periods = [(label, vessel.record(client, hour)) for label, hour in [("lag", 0), ("growth", 12)] * 3]

        first_ms = periods[0][1][0] - 100
        span_ms = periods[-1][1][1] + 100 - first_ms
        page.goto(f"{page.url}&from={first_ms}&to={first_ms + span_ms}")
        page.get_by_label("Trace to add").select_option(label="m/z 44")
        page.reload()
        expect(page.locator(f"{CO2} h3")).to_contain_text("m/z 44")
        currents = {"lag": [], "growth": []}
        for label, period in periods:
            start, end = ((ms - first_ms) / span_ms for ms in period)
            drag(page, CO2, start, end)
            currents[label].append(float(page.locator(f"{CO2} output").inner_text().split()[0]))
            label_selection(page, label)
        assert min(currents["growth"]) > 2 * max(currents["lag"])

        drag(page, CO2, 0.01, 0.99)
        label_selection(page, MARKUP)
        expect(page.locator("#labels")).to_contain_text(MARKUP)
        press(page, "Undo")
        expect(page.locator("#labels li b")).to_have_text(["growth", "lag"] * 3)
        expect(page.locator("#legend span")).to_have_text(["lag", "growth"])
        expect(page.locator("#readiness")).to_contain_text("ready to retrain")
        press(page, "Retrain")
        expect(page.locator("#models")).to_contain_text("promoted, in force")
        expect(page.locator("#state")).to_have_text("growth")

        page.get_by_label("Batch name").fill(MARKUP)
        press(page, "Start batch")
        expect(page.locator("#batch")).to_contain_text(MARKUP)
        vessel.hour = 0
        expect(page.locator("#state")).to_have_text("lag")

        page.get_by_label("Note", exact=True).fill("antifoam & <b>")
        press(page, "Add note")
        expect(page.locator("#said")).to_contain_text("Noted")
        press(page, "Stop batch")
        expect(page.get_by_role("button", name="Start batch")).to_be_visible()
        with page.expect_download() as download:
            page.get_by_role("link", name="Report").click()
        report = download.value.path().read_text(encoding="utf-8")
        assert page.locator("#models code").inner_text() in report
        assert "antifoam &amp; &lt;b&gt;" in report
        assert MARKUP not in report

        press(page, "Roll back")
        expect(page.locator("#models")).not_to_contain_text("in force")
        page.get_by_role("button", name="Promote").first.click()
        expect(page.locator("#models")).to_contain_text("in force")

        drag(page, CO2, 0.01, 0.99)
        label_selection(page, "whole")
        page.locator("#labels li", has_text="whole").get_by_role("button", name="Edit").click()
        end = page.locator("#labelling input").nth(1)
        cut = datetime.fromisoformat(end.input_value()) - timedelta(seconds=1)
        end.fill(cut.isoformat(timespec="seconds" if cut.second else "minutes"))
        cut_ms = end.evaluate("field => +new Date(field.value)")
        label_selection(page, "whole")
        given = page.request.get(f"{url}api/0/offgas/vessel").json()["labels"]
        assert [each["to"] for each in given if each["label"] == "whole"] == [cut_ms]

        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 390


@pytest.fixture
def two_vessels(tmp_path, bundle, monkeypatch):
    """``ionnose dashboard``, as (its address, a bench whose daemon has not started)."""
    install_drivers(monkeypatch, tmp_path, scripted="scripted:Scripted")
    events, control, web = free_port(), free_port(), free_port()
    command = [COMMAND, "dashboard", f"127.0.0.1:{events}:{control}", "--listen", f"127.0.0.1:{web}"]
    with (
        bench(tmp_path, a=bundle) as lab,
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process,
    ):
        try:
            lab.configure(
                {"alarms.spoiled.state": "beer", "streams.names": ["A", "B"], "streams.by": "valve"},
                publish={"events": f"tcp://127.0.0.1:{events}", "control": f"tcp://127.0.0.1:{control}"},
            )
            yield process.stderr.readline().split()[-1], lab
        finally:
            process.terminate()


def test_each_vessel_has_its_own_page_and_old_data_are_marked(chromium, two_vessels):
    url, lab = two_vessels
    with visiting(chromium, url) as page:
        expect(page.locator("#stale")).to_contain_text("Waiting for a daemon")
        with lab.running():
            expect(page.locator("#cards")).to_contain_text("running")
            lab.measure(scans_of(*["air"] * 10, conditions={"valve": 0}))
            lab.measure(scans_of(*["beer"] * 10, conditions={"valve": 1}))
            expect(page.locator("#overview .state")).to_have_text(["air", "beer"])
            page.locator("#overview").get_by_role("link", name="a · A").click()
            expect(page.locator("#state")).to_have_text("air")
            expect(page.locator("#alarms li")).to_have_text("None.")
            page.locator("#cards").get_by_role("link", name="a · B").click()
            press(page, "Acknowledge")
            expect(page.locator("#said")).to_contain_text("needs the token")
            sign_in(page, lab.client.folder.token())
            press(page, "Acknowledge")
            expect(page.locator("#alarms")).to_contain_text("acknowledged")

            page.locator("#timeline .chart").press("+")
            expect(page.locator("#toolbar")).to_contain_text("not live")
        expect(page.locator("#stale")).to_contain_text("Stale: nothing from the daemon")
        with lab.running():
            expect(page.locator("#stale")).to_be_hidden()
