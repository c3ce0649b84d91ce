"""A loopback TCP proxy that cuts and delays, and one that also rewrites OPC UA's chunks."""

import asyncio
import struct
import threading
import time
from contextlib import suppress


class Proxy:
    def __init__(self, target, prefix=""):
        """With a `prefix`, it takes that off the path of each HTTP request."""
        self._prefix = f" {prefix}/".encode()
        self.delay = 0.0
        self.on_request = lambda data: None
        self._target, self._passing, self._links = target, True, set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        starting = asyncio.start_server(self._link, "127.0.0.1", 0)
        self._server = asyncio.run_coroutine_threadsafe(starting, self._loop).result()
        self.port = self._server.sockets[0].getsockname()[1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        async def close():
            self._server.close()
            tasks = asyncio.all_tasks() - {asyncio.current_task()}
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

        asyncio.run_coroutine_threadsafe(close(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def cut(self, seconds, *, silently=False):
        """Lose all that is sent for a while. The two ends notice at once, or only afterwards."""

        def drop():
            for link in self._links:
                link.cancel()

        def mend():
            drop()
            self._passing = True

        self._passing = False
        if not silently:
            self._loop.call_soon_threadsafe(drop)
        self._loop.call_soon_threadsafe(self._loop.call_later, seconds, mend)

    async def _link(self, reader, writer):
        ends = [writer]
        self._links.add(asyncio.current_task())
        with suppress(OSError, asyncio.CancelledError, ExceptionGroup):
            if self._passing:
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target)
                ends.append(far_writer)
                async with asyncio.TaskGroup() as tasks:
                    for source, sink in ((reader, far_writer), (far_reader, writer)):
                        queue = asyncio.Queue()
                        tasks.create_task(self._take(source, queue, source is reader))
                        tasks.create_task(self._give(queue, sink))
        self._links.discard(asyncio.current_task())
        for end in ends:
            end.transport.abort()

    async def _take(self, reader, queue, requests):
        async for data in self._pieces(reader, requests):
            if requests:
                self.on_request(data)
                data = data.replace(self._prefix, b" /", 1)
            if self._passing:
                queue.put_nowait((time.monotonic() + self.delay, data))
        queue.put_nowait((0, None))

    async def _pieces(self, reader, requests):
        while data := await reader.read(2**16):
            yield data

    async def _give(self, queue, writer):
        while True:
            due, data = await queue.get()
            await asyncio.sleep(due - time.monotonic())
            if data is None:
                raise ConnectionResetError
            writer.write(data)


class ChunkProxy(Proxy):
    """`on_request` sees one chunk at a time. `answer` makes what the client gets of each response
    chunk, and may take its time: bytes, a list of pieces, or b"" to end the connection."""

    def __init__(self, target):
        self.answer = unchanged
        super().__init__(target)

    async def _pieces(self, reader, requests):
        with suppress(asyncio.IncompleteReadError):
            while header := await reader.readexactly(8):
                chunk = header + await reader.readexactly(int.from_bytes(header[4:], "little") - 8)
                made = chunk if requests else await self.answer(chunk)
                if made == b"":
                    return
                for piece in made if isinstance(made, list) else [made]:
                    yield piece


async def unchanged(chunk):
    return chunk


def opens(chunk):
    """How an OpenSecureChannel chunk is secured: "None", a policy, or None for other chunks."""
    if not chunk.startswith(b"OPN"):
        return None
    length = int.from_bytes(chunk[12:16], "little")
    return chunk[16 : 16 + length].decode().rpartition("#")[2]


def error_message(code):
    return struct.pack("<4sIIi", b"ERRF", 16, code, -1)


def aborted(chunk, code):
    """In place of a response's chunk without security. Its first 24 bytes are headers."""
    return b"MSGA" + struct.pack("<I", 32) + chunk[8:24] + struct.pack("<Ii", code, -1)
