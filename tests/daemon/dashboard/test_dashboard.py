import json
import subprocess
import urllib.error
import urllib.request

import pytest
from browsing import CHROMIUM, browser, new_page
from lab import COMMAND, TIMEOUT_S, free_port, install_drivers, until
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families
from scripted import START, bench
from specimens import scans_of

from ionnose.spectra.errors import InputError

needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=1000 * TIMEOUT_S)
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def lab(tmp_path, bundle, monkeypatch):
    install_drivers(monkeypatch, tmp_path, scripted="scripted:Scripted")
    with bench(tmp_path, a=bundle) as made:
        yield made


def fetch(url, body=None, **headers):
    request = urllib.request.Request(
        url, body and json.dumps(body).encode(), {"Content-Type": "application/json", **headers}
    )
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


@pytest.fixture
def standalone(lab):
    """``ionnose dashboard``, with its daemon not yet started."""
    events, control, web = free_port(), free_port(), free_port()
    lab.configure(
        {"alarms.spoiled.state": "beer"},
        publish={"events": f"tcp://127.0.0.1:{events}", "control": f"tcp://127.0.0.1:{control}"},
    )
    command = [COMMAND, "dashboard", f"127.0.0.1:{events}:{control}", "--listen", f"127.0.0.1:{web}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        yield process.stderr.readline().split()[-1]
        process.terminate()


@needs_chromium
def test_an_operator_at_the_page(lab, standalone):
    with browser() as chromium:
        page, requested, errors = new_page(chromium), [], []
        page.on("request", lambda request: requested.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(standalone)
        expect(page.locator("#stale")).to_contain_text("Waiting for a daemon")
        with lab.running():
            expect(page.locator("#cards")).to_contain_text("running")
            lab.measure(scans_of(*["air"] * 20, *["beer"] * 20))
            expect(page.locator("#state")).to_have_text("beer")
            page.get_by_role("button", name="Acknowledge").click()
            expect(page.locator("#said")).to_contain_text("needs the token")
            page.fill("#token", lab.client.folder.token())
            page.get_by_role("button", name="Acknowledge").click()
            expect(page.locator("#alarms")).to_contain_text("acknowledged")

            page.get_by_label("Batch name").fill(MARKUP)
            page.get_by_role("button", name="Start").click()
            expect(page.locator("#batch")).to_contain_text(MARKUP)
            assert page.locator("img").count() == 0
            page.get_by_role("button", name="Retrain").click()
            expect(page.locator("#retraining")).to_contain_text("no scans are labelled")
        expect(page.locator("#stale")).to_contain_text("Stale: nothing from the daemon")
        with lab.running():
            expect(page.locator("#stale")).to_be_hidden()
    assert errors == []
    assert all(url.startswith(standalone) for url in requested)


@needs_chromium
def test_dragging_over_the_timeline_labels_it(lab):
    lab.configure(dashboard={"listen": "127.0.0.1:0"})
    with lab.running(), browser() as chromium:
        lab.client.start_batch("a", "B1", at=START.isoformat())
        lab.measure(scans_of(*["air"] * 41))
        page = new_page(chromium)
        page.goto(lab.daemon.dashboard_url)
        page.fill("#token", lab.client.folder.token())
        expect(page.locator("#legend")).to_have_text("air")
        box = page.locator("#timeline .u-over").bounding_box()
        page.mouse.move(box["x"] + 0.26 * box["width"], box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.51 * box["width"], box["y"] + 50, steps=5)
        page.mouse.up()
        page.get_by_label("Label", exact=True).fill(MARKUP)
        page.get_by_role("button", name="Label").click()
        expect(page.locator("#legend")).to_contain_text(MARKUP)
        request = {"op": "timeline", "instrument": "a", "from": START.isoformat(), "to": "now"}
        (labelled,) = lab.daemon.endpoints.ask(request)["labels"]
    assert (labelled["from"][17:19], labelled["to"][17:19]) == ("11", "21")


def test_other_sites_change_and_read_nothing_and_metrics_parse(lab):
    lab.configure(dashboard={"listen": "127.0.0.1:0"})
    with lab.running():
        url, start = lab.daemon.dashboard_url, {"op": "batch-start", "instrument": "a", "name": "B1"}
        with_token = start | {"token": lab.client.folder.token()}
        assert fetch(f"{url}api/instruments", Host="elsewhere.test")[0] == 403
        assert fetch(f"{url}api/0/change", with_token, Origin="http://elsewhere.test")[0] == 403
        assert fetch(f"{url}api/0/change", start)[0] == 400
        assert fetch(f"{url}api/0/change", with_token | {"op": "rollback"})[0] == 400
        assert lab.client.batches("a") == []

        def samples():
            lab.measure(scans_of("beer"))
            families = text_string_to_metric_families(fetch(f"{url}metrics")[1])
            found = {(s.name, s.labels.get("label")): s.value for family in families for s in family.samples}
            return ("ionnose_probability", "beer") in found and found

        found = until(samples)
    assert found["ionnose_probability", "beer"] > 0.8
    assert found["ionnose_storing", None] == 1


def test_listening_beyond_loopback_needs_consent(lab):
    with pytest.raises(InputError, match="TLS proxy"):
        lab.configure(dashboard={"listen": "0.0.0.0:8050"})
