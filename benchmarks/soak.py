"""The demo at 10 ms for a long time: lost frames, memory, and disk.

The arguments are the minutes, 30 by default, and the load. "browser" is one browser on the 3-D
view, and "clients" 50 WebSocket clients. "all", the default, is two browsers, those, and REST.
"""

import asyncio
import itertools
import socket
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import psutil
from playwright.sync_api import Page
from websockets.asyncio.client import connect

from kalpha.export import FORMATS
from tests.support.browser import chromium, memory_of, watched
from tests.support.running import Service

CLIENTS = 50
VIEWS = {"browser": ["map"], "clients": [], "all": ["map", "trends"]}
DAY = 86400  # s

done = threading.Event()
counts: Counter[str] = Counter()


async def listen(url: str) -> None:
    async def read() -> None:
        async with connect(url, proxy=None, max_size=None) as client:
            while not done.is_set():
                await client.recv()
                counts["messages"] += 1

    await asyncio.gather(*(read() for _ in range(CLIENTS - 1)))


def never_read(url: str) -> None:
    """It answers no ping either, so the service drops it now and then. It comes back."""
    parts = urlsplit(url)
    handshake = (
        f"GET {parts.path} HTTP/1.1\r\nHost: {parts.netloc}\r\nUpgrade: websocket\r\n"
        f"Connection: Upgrade\r\nSec-WebSocket-Key: {'A' * 22}==\r\n"
        "Sec-WebSocket-Version: 13\r\n\r\n"
    )
    while not done.is_set():
        with socket.socket() as client:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            client.connect((parts.hostname, parts.port))
            client.sendall(handshake.encode())
            assert client.recv(12) == b"HTTP/1.1 101"
            done.wait(40)


def call(demo: Service) -> None:
    formats, paths = itertools.cycle(FORMATS), ("", "/surface", "/history")
    for turn in itertools.takewhile(lambda _: not done.wait(0.5), itertools.count()):
        for path in paths if turn % 10 == 0 else paths[:2]:
            demo.api.get(f"/rigs/demo{path}").raise_for_status()
            counts["requests"] += 1
        demo.post("predict", points=[[50, 7]] * 100).raise_for_status()
        counts["requests"] += 1
        if turn % 10 == 0:
            export = f"/snapshots/{demo.snapshot()['id']}/export?format={next(formats)}"
            demo.api.get(export).raise_for_status()
            counts["exported snapshots"] += 1


def megabytes(processes: dict[str, psutil.Process], pages: dict[str, Page]) -> dict[str, float]:
    sizes = {name: process.memory_info().rss for name, process in processes.items()}
    for view, page in pages.items():
        sizes[f"{view} heap"], sizes["browser"] = memory_of(page)
    return {name: size / 1e6 for name, size in sizes.items()}


def bytes_written(processes: dict[str, psutil.Process]) -> int:
    return sum(process.io_counters().write_bytes for process in processes.values())


def watch(demo: Service, minutes: int, load: str) -> None:
    with chromium() as browser, ExitStack() as stack:
        processes = {"service": psutil.Process(demo.process.pid), "worker": demo.worker()}
        pages = {view: stack.enter_context(watched(browser, demo.url)) for view in VIEWS[load]}
        for view, page in pages.items():
            page.goto(f"{demo.url}/#/{view}")
        live = f"{demo.url.replace('http', 'ws')}/api/v1/rigs/demo/live"
        pool = stack.enter_context(ThreadPoolExecutor())
        stack.callback(done.set)
        jobs = []
        if load != "browser":
            jobs += [pool.submit(asyncio.run, listen(live)), pool.submit(never_read, live)]
        if load == "all":
            jobs.append(pool.submit(call, demo))
        began, written, rows = time.monotonic(), bytes_written(processes), []
        for minute in range(1, minutes + 1):
            while time.monotonic() < began + 60 * minute:
                time.sleep(0.5)
                for page in pages.values():
                    page.title()  # lets Playwright take the page's events
            rows.append(megabytes(processes, pages))
            status = demo.status()
            frames = status["frames"]
            assert not status["worker_restarts"]
            assert not any(job.done() for job in jobs), [job.exception(0) for job in jobs]
            if minute == 1:
                print("minute    frames  lost   MB:", ", ".join(rows[0]))
            row = f"{minute:6}{frames['processed']:10}{frames['lost']:6}"
            print(row, *(f"{size:9.1f}" for size in rows[-1].values()), flush=True)
        rate = (bytes_written(processes) - written) / (time.monotonic() - began)
    for name, count in counts.items():
        print(f"{count:,} {name}")
    total = frames["processed"] + frames["lost"]
    print(f"Lost frames: {frames['lost']:,} of {total:,}", frames["lost_by_cause"] or "")
    for name, start in rows[0].items():
        print(f"Memory, {name}: {start:.1f} MB after a minute, {rows[-1][name]:.1f} MB at the end")
    print(f"Disk, written: {rate * DAY / 1e9:.1f} GB a day")


def main(minutes: int, load: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        with Service("demo", "--port", 0, "--data-dir", folder) as demo:
            demo.after_frames(100)
            watch(demo, minutes, load)
            status = demo.status()
            assert demo.interrupt() == 0  # which compresses the recording's last segment
        seconds = status["frames"]["processed"] * status["cycle"]
        files = (file for file in Path(folder, "recordings").rglob("*") if file.is_file())
        recording = sum(file.stat().st_size for file in files)
        database = sum(file.stat().st_size for file in Path(folder).glob("kalpha.db*"))
        print(f"Disk, kept: the recording grows by {recording / seconds * DAY / 1e6:,.0f} MB a day")
        print(f"Disk, kept: the database has {database / 1e6:.1f} MB at the end")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30, sys.argv[2] if sys.argv[2:] else "all")
