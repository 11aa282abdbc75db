"""How fast two weeks at 1 Hz are drawn, and what open dashboards cost the labels."""

import json
import time
import urllib.request
from collections.abc import Iterator
from contextlib import closing

import numpy as np
from _live import installation, latency_ms
from browsing import browser
from harness import Figure
from lab import free_port, running

from ionnose.daemon.store import scans
from ionnose.daemon.store.connection import open_writer
from ionnose.daemon.times import now_ms
from ionnose.spectra.scan import Axis, Scan

TWO_WEEKS_S = 14 * 86_400
MASSES = Axis.of_channels(range(1, 51))
SPIKE_S = 777_777
SPIKE = 9.0
# Results are short, and kept for every tenth scan. That bears on the time to index them, not on the time to draw.
BODY = '{"time":"%s","status":"no-model","label":null,"probabilities":{}}'


def generate(database, start_ms):
    """Store one flat scan for each second, with a spike planted in one. SQLite copies it, which is fastest."""

    def packed(height, second):
        values = np.full(len(MASSES), height, dtype=np.float32)
        return "a", scans.pack(Scan(values, (MASSES,), "ms", "A"), start_ms + 1000 * second)

    seconds = (
        f"WITH RECURSIVE seconds(s) AS (SELECT 1 UNION ALL SELECT s + 1 FROM seconds WHERE s < {TWO_WEEKS_S})"
    )
    database.parent.mkdir(exist_ok=True)
    with closing(open_writer(database)) as db:
        db.execute("PRAGMA journal_mode = OFF")
        with db.atomic():
            scans.add(db, [packed(1.0, 0), packed(SPIKE, SPIKE_S)])
            same = (
                "instrument, stored_ms, spectra, technique, unit, axes, own_axis, conditions, encoding, data"
            )
            db.execute(
                f"""INSERT INTO scans (time_ms, first_ms, {same}) {seconds}
                    SELECT time_ms + 1000 * s, time_ms + 1000 * s, {same} FROM seconds CROSS JOIN scans
                    WHERE id = 1 AND s != {SPIKE_S}"""
            )
            db.execute(
                """INSERT INTO results (instrument, time_ms, stored_ms, body)
                   SELECT 'a', time_ms, stored_ms, printf(?, strftime('%Y-%m-%dT%H:%M:%fZ', time_ms / 1e3, 'unixepoch'))
                   FROM scans WHERE id % 10 = 1""",
                (BODY,),
            )


def fetch(url):
    """Return a reply, and the seconds that it took."""
    start = time.perf_counter()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
        return json.load(reply), time.perf_counter() - start


def drawing(api, start_ms) -> Iterator[Figure]:
    start = time.perf_counter()
    while fetch(f"{api}/traces?id=raw:44&id=figure:confidence&points=10")[0]["pending"]:
        time.sleep(1)
    yield Figure(
        "indexing the scans of an old database, once", f"{time.perf_counter() - start:.0f} s", "", None
    )

    spike_ms = start_ms + 1000 * SPIKE_S
    reaches_s = (TWO_WEEKS_S, 86_400, 10_000, 2400, 60)
    replies = [
        fetch(f"{api}/traces?id=raw:44&from={spike_ms - 1000 * reach}&to={spike_ms + 1000 * reach}")
        for reach in reaches_s
    ]
    slowest_s = max(seconds for _, seconds in replies)
    yield Figure("a raw channel, at the slowest of five zooms", f"{slowest_s:.2f} s", "1 s", slowest_s <= 1)
    traces = [reply["traces"][0] for reply, _ in replies]
    kept = sum(trace["max"].count(SPIKE) == 1 for trace in traces)
    is_met = kept == len(traces) and not traces[-1]["thinned"]
    yield Figure("a planted spike of one scan, down to single scans", f"seen at {kept} zooms", "5", is_met)
    for view in ("heatmap", "pca", "series", "calls", "vessel"):
        seconds = fetch(f"{api}/{view}")[1]
        yield Figure(f"{view}, whole record", f"{seconds:.2f} s", "1 s", seconds <= 1)


def open_pages(url, client) -> Iterator[Figure]:
    alone = latency_ms(client, 200)
    with browser() as chromium:
        pages = [chromium.new_page() for _ in range(10)]
        for page in pages:
            page.goto(url)
            page.wait_for_selector("canvas")
        debugger = pages[0].context.new_cdp_session(pages[0])
        debugger.send("Debugger.enable")
        debugger.send("Debugger.pause")
        added = latency_ms(client, 200) - alone
    yield Figure("ten open pages, one frozen", f"add {added:.2f} ms to {alone:.2f} ms", "1 ms", added <= 1)


def measure() -> Iterator[Figure]:
    port = free_port()
    url = f"http://127.0.0.1:{port}/"
    start_ms = now_ms() - 1000 * TWO_WEEKS_S
    with installation(more={"dashboard": {"listen": f"127.0.0.1:{port}"}}, rate=20) as config:
        generate(config.parent / "data" / "ionnose.db", start_ms)
        with running(config) as (_, client):
            yield from drawing(f"{url}api/0/a", start_ms)
            yield from open_pages(url, client)
