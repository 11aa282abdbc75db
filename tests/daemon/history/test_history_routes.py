"""The dashboard's data, through one real daemon with two vessels."""

import io
import json
import urllib.error
import urllib.request
from dataclasses import replace

import pytest
from lab import install_drivers, until
from scripted import START, bench
from specimens import scans_of
from werkzeug.datastructures import FileStorage
from werkzeug.test import encode_multipart

from ionnose.daemon.dashboard.changing import MAX_UPLOAD_BYTES
from ionnose.daemon.dashboard.link import DaemonLink
from ionnose.daemon.dashboard.web import make_app
from ionnose.daemon.times import format_ms, to_ms
from ionnose.spectra.errors import InputError

T0 = to_ms(START)
MARKUP = "<b>Würze</b>"


class Site:
    def __init__(self, lab):
        self.lab = lab
        self.token = lab.client.folder.token()

    def fetch(self, path, data=None, **headers):
        request = urllib.request.Request(self.lab.daemon.dashboard_url + path, data, headers)
        try:
            reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
        except urllib.error.HTTPError as error:
            reply = error
        with reply:
            body = reply.read()
            return reply.status, json.loads(body) if "json" in reply.headers["Content-Type"] else body

    def get(self, view, query="", stream="tank"):
        status, body = self.fetch(f"api/0/a/{view}?stream={stream}&{query}")
        assert status == 200, body
        return body

    def change(self, op, **fields):
        body = json.dumps({"op": op, "token": self.token, "instrument": "a", **fields}).encode()
        return self.fetch("api/0/change", body, **{"Content-Type": "application/json"})[1]

    def upload(self, data, token=None, **headers):
        file = FileStorage(io.BytesIO(data), "hplc.csv")
        boundary, body = encode_multipart({"token": token or self.token, "stream": "tank", "file": file})
        headers["Content-Type"] = f"multipart/form-data; boundary={boundary}"
        return self.fetch("api/0/a/values", body, **headers)


def period(first_s, last_s):
    return {"from": format_ms(T0 + 1000 * first_s), "to": format_ms(T0 + 1000 * last_s), "stream": "tank"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with pytest.MonkeyPatch.context() as patch, bench(folder, a=None) as lab:
        install_drivers(patch, folder, scripted="scripted:Scripted")
        streams = {"streams.names": ["tank", "air"], "streams.by": "valve"}
        lab.configure(streams, dashboard={"listen": "127.0.0.1:0"})
        with lab.running():
            lab.measure(
                [replace(scan, conditions={"valve": 0}) for scan in scans_of(*["beer"] * 10, *["air"] * 10)]
            )
            lab.measure([replace(scan, conditions={"valve": 1}) for scan in scans_of(*["air"] * 3)])
            made = Site(lab)
            until(lambda: made.fetch("api/instruments")[1])
            yield made


def test_without_a_model_each_vessel_has_its_own_traces_and_spectrum(site):
    first = site.get("series")["series"][0]
    (trace,) = site.get("traces", f"id={first['id']}")["traces"]
    assert trace["t"] == [T0 + 1000 * second for second in range(1, 21)]
    assert trace["max"] == [scan.values[0] for scan in scans_of(*["beer"] * 10, *["air"] * 10)]
    assert len(site.get("traces", f"id={first['id']}", "air")["traces"][0]["t"]) == 3
    assert site.get("spectrum")["spectrum"]["time"] == format_ms(T0 + 20_000)
    assert site.get("spectrum", f"at={T0 + 4400}")["spectrum"]["time"] == format_ms(T0 + 4000)
    assert [call["status"] for call in site.get("calls")["calls"]] == ["no-model"]


def test_the_heat_map_has_no_false_gaps_and_the_scores_part_the_samples(site):
    heat_map = site.get("heatmap")
    assert None not in heat_map["values"]
    assert heat_map["values"][0] == scans_of("beer")[0].values.tolist()
    sides = [point["x"] > 0 for point in site.get("pca")["points"]]
    assert sides == [sides[0]] * 10 + [not sides[0]] * 10


def test_labels_are_changed_and_undone_step_by_step(site):
    states = [site.get("vessel")]
    for op, fields in [
        ("label", period(1, 20) | {"label": "beer"}),
        ("label", period(11, 15) | {"label": MARKUP}),
        ("unlabel", period(1, 12)),
    ]:
        assert site.change(op, **fields)["ok"]
        states.append(site.get("vessel"))
    needs = [" ".join(state["readiness"][0]["needs"]) for state in states]
    assert ["Label a second class" in text for text in needs] == [False, True, False, False]
    assert ["in one period only" in text for text in needs] == [False, True, True, True]
    assert not any(state["readiness"][0]["ready"] for state in states)
    assert site.get("vessel", stream="air")["labels"] == []
    assert "meanwhile" in site.change("label-undo", stream="tank", id=states[1]["undo"]["id"])["error"]
    while len(states) > 1:
        assert site.change("label-undo", stream="tank", id=states.pop()["undo"]["id"])["ok"]
        assert site.get("vessel")["labels"] == states[-1]["labels"]
    assert not site.change("label-undo", stream="tank")["ok"]


def test_notes_belong_to_a_vessel_and_can_be_withdrawn(site):
    client = site.lab.client
    later = client.note("a", "antifoam", "tank")
    assert site.change("note", text=MARKUP, stream="tank", at=format_ms(T0))["ok"]
    assert [note["text"] for note in site.get("vessel")["notes"]] == [MARKUP, "antifoam"]
    assert site.get("vessel", stream="air")["notes"] == []
    client.withdraw_note("a", later["id"])
    assert [note["text"] for note in client.notes("a")] == [MARKUP]
    for text, at in [(" ", "now"), ("x" * 2001, "now"), ("feed", "2999-01-01 10:00")]:
        with pytest.raises(InputError):
            client.note("a", text, "tank", at)


def test_an_upload_needs_the_token_our_origin_and_a_small_table(site):
    table = f"time,ethanol\n{format_ms(T0 + 5000)},1.5\n".encode()
    assert site.upload(table, token="wrong")[0] == 400
    assert site.upload(table, Origin="http://example.org")[0] == 403
    assert site.upload(table.ljust(MAX_UPLOAD_BYTES + 1))[0] == 413
    assert site.upload(table.replace(b"1.5", b"1.x"))[1]["error"].startswith("hplc.csv")
    assert site.get("vessel")["references"] == []
    assert site.upload(table)[1]["values"] == 1
    vessel = site.get("vessel")
    assert vessel["references"] == [{"quantity": "ethanol", "time": T0 + 5000, "value": 1.5}]
    assert "5 more" in vessel["readiness"][1]["needs"][0]


def test_nothing_changes_without_the_token_or_by_get(site):
    assert site.change("check-token")["ok"]
    for op, fields in [("check-token", {}), ("note", {"text": "x"}), ("label-undo", {}), ("rollback", {})]:
        assert "token" in site.change(op, token="wrong", **fields)["error"]
    assert site.fetch("api/0/a/values")[0] == 405


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("gone/vessel", 404),
        ("a/vessel", 404),
        ("a/vessel?stream=vat", 404),
        ("a/traces?stream=tank&id=at:nan", 400),
        ("a/traces?stream=tank&id=raw:1&from=inf", 400),
        ("a/heatmap?stream=tank&from=2&to=1", 400),
        ("a/download/report", 400),
        ("a/download/scans?format=xlsx", 400),
    ],
)
def test_a_bad_request_gets_a_sentence(site, path, status):
    found, body = site.fetch(f"api/0/{path}")
    assert (found, body["ok"], body["error"][-1]) == (status, False, ".")


def test_a_period_without_scans_is_empty(site):
    assert site.get("traces", "id=raw:total&id=value:x&from=0&to=9")["traces"][1]["t"] == []
    assert site.get("heatmap", "from=0&to=9")["values"] == []
    assert site.get("pca", "from=0&to=9")["points"] == []


def test_a_batch_is_downloaded_whatever_its_name(site):
    span = period(3, 7)
    site.lab.client.start_batch("a", "--help", "tank", span["from"], until=span["to"])
    assert len(site.get("download/results", "batch=--help").splitlines()) == 1 + 5
    assert b"<html" in site.get("download/report", "batch=--help")


def test_a_dashboard_on_another_pc_traces_results(site):
    link = DaemonLink(site.lab.daemon.endpoints)
    try:
        link._remember(b"status/a/", b"{}")
        browser = make_app([link], ()).test_client()
        assert browser.get("/api/0/a/vessel?stream=tank").json["last"] == T0 + 20_000
        assert browser.get("/api/0/a/traces?stream=tank&id=value:x").json["traces"][0]["t"] == []
        assert "own dashboard" in browser.get("/api/0/a/pca?stream=tank").json["error"]
    finally:
        link._socket.close()
