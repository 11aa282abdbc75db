"""What open dashboards cost the labels, and how fast a long batch is drawn."""

import json
import time
from collections.abc import Iterator
from contextlib import closing

from _live import installation, latency_ms
from browsing import browser
from harness import Figure
from lab import free_port, receive, running

from ionnose.daemon.store.connection import open_writer
from ionnose.daemon.times import format_ms, now_ms

TWO_WEEKS_S = 14 * 86_400


def measure() -> Iterator[Figure]:
    port = free_port()
    url = f"http://127.0.0.1:{port}/"
    with installation(more={"dashboard": {"listen": f"127.0.0.1:{port}"}}, rate=20) as config:
        with running(config) as (_, client):
            alone = latency_ms(client)
            with browser() as chromium:
                pages = [chromium.new_page() for _ in range(10)]
                for page in pages:
                    page.goto(url)
                    page.wait_for_selector("#traces canvas")
                debugger = pages[0].context.new_cdp_session(pages[0])
                debugger.send("Debugger.enable")
                debugger.send("Debugger.pause")
                added = latency_ms(client) - alone
            with client.subscribe() as labels:
                (result,) = receive(labels, 1)
        yield Figure(
            "ten open pages, one frozen", f"add {added:.2f} ms to {alone:.2f} ms", "1 ms", added <= 1
        )

        start_ms = now_ms() - 1000 * TWO_WEEKS_S
        with closing(open_writer(client.folder.database)) as db, db.atomic():
            db.conn.executemany(
                "INSERT INTO results (instrument, time_ms, body) VALUES ('a', ?, ?)",
                (
                    (at_ms, json.dumps(result | {"time": format_ms(at_ms)}))
                    for at_ms in range(start_ms, now_ms(), 1000)
                ),
            )
        client.start_batch("a", "long", at=format_ms(start_ms))
        with running(config), browser() as chromium:
            page = chromium.new_page()
            time.sleep(3)
            start = time.perf_counter()
            page.goto(url)
            page.wait_for_selector("#traces canvas")
            seconds = time.perf_counter() - start
        yield Figure(
            f"opening the page on a batch of {TWO_WEEKS_S:,} scans", f"{seconds:.2f} s", "1 s", seconds <= 1
        )
