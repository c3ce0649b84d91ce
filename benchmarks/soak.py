"""The demo under two browsers, 50 WebSocket clients and REST load.

The arguments are the minutes, 30 by default, and "clients" for the WebSocket clients alone.
"""

import asyncio
import itertools
import socket
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from urllib.parse import urlsplit

import psutil
from websockets.asyncio.client import connect

from kalpha.export import FORMATS
from tests.support.browser import chromium, watched
from tests.support.running import Service

CLIENTS = 50
ALONE = "clients" in sys.argv
VIEWS = () if ALONE else ("map", "trends")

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


def main(minutes: int) -> None:
    with Service("demo", "--port", 0) as demo, chromium() as browser, ExitStack() as stack:
        demo.after_frames(100)
        processes = psutil.Process(demo.process.pid), demo.worker()
        pages = [stack.enter_context(watched(browser, demo.url)) for _ in VIEWS]
        for page, view in zip(pages, VIEWS, strict=True):
            page.goto(f"{demo.url}/#/{view}")
        tools = [page.context.new_cdp_session(page) for page in pages]
        live = f"{demo.url.replace('http', 'ws')}/api/v1/rigs/demo/live"
        pool = stack.enter_context(ThreadPoolExecutor())
        stack.callback(done.set)
        loads = [
            pool.submit(asyncio.run, listen(live)),
            pool.submit(never_read, live),
            *([] if ALONE else [pool.submit(call, demo)]),
        ]
        print("minute    frames  lost   MB: service, worker, and the heaps of", *VIEWS)
        began = time.monotonic()
        for minute in range(1, minutes + 1):
            while time.monotonic() < began + 60 * minute:
                time.sleep(0.5)
                for page in pages:
                    page.title()  # lets Playwright take the page's events
            sizes = [process.memory_info().rss for process in processes]
            for tool in tools:
                tool.send("HeapProfiler.collectGarbage")
                sizes.append(tool.send("Runtime.getHeapUsage")["usedSize"])
            status = demo.status()
            assert not status["worker_restarts"]
            assert not any(load.done() for load in loads), [load.exception(0) for load in loads]
            row = f"{minute:6}{status['frames']['processed']:10}{status['frames']['lost']:6}"
            print(row, *(f"{size / 1e6:9.1f}" for size in sizes), flush=True)
        print(", ".join(f"{count:,} {name}" for name, count in counts.items()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
