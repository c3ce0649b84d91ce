"""kalpha's worker beside a client on asyncua's defaults, against node-opcua at 10 ms.

The argument is the time in seconds.
"""

import asyncio
import multiprocessing
import os
import sys
import tempfile
import threading
import time
from array import array
from contextlib import suppress
from pathlib import Path

import numpy as np
from asyncua import Client

from kalpha.frames import Frame
from kalpha.worker.messages import Progress, Stop
from kalpha.worker.process import Worker
from tests.support.plc import Plc, node
from tests.support.rigs import DEMO, demo_tags, rig_of

# The PLC also shows each cycle's own time as a tag, so that neither client is taken at its word.
TAGS = demo_tags() | {"Stamp": {"stamp": True}}


class Record:
    def __init__(self) -> None:
        self.stamps, self.latencies, self.steps = array("d"), array("d"), array("d")
        self.cpu = array("d")

    def note(self, stamp: float) -> None:
        self.stamps.append(stamp)
        self.latencies.append(time.time() - stamp)
        self.cpu.append(time.process_time())

    def print(self, name: str) -> None:
        # The first second is left out of the times: there, frames are held back on purpose.
        stamps, skip = np.array(self.stamps), int(np.searchsorted(self.stamps, self.stamps[0] + 1))
        cycles = round((stamps[-1] - stamps[0]) / 0.01) + 1
        p50, p99 = np.percentile(self.latencies[skip:], [50, 99]) * 1000
        step = f"{np.percentile(self.steps[skip:], 99) * 1000:.2f} ms" if self.steps else "-"
        cpu = (self.cpu[-1] - self.cpu[skip]) / (stamps[-1] - stamps[skip])
        lost = f"{cycles - len(stamps):7} of {cycles:<7}"
        print(f"{name:18}{lost}{cpu:6.1%}{p50:8.1f} ms{p99:8.1f} ms{step:>13}")


async def with_kalpha(port: int, seconds: float) -> Record:
    signals = f'[rigs.demo.signals]\nstamp = {{ node = "{node("Stamp")}" }}\n'
    rig = rig_of(
        DEMO,
        (":4840", f":{port}"),
        ("nsu=urn:kalpha:simulator;s=", node("")),
        ("[rigs.demo.signals]\n", signals),
    )
    record, (ours, theirs) = Record(), multiprocessing.Pipe()

    class Timed(Worker):
        def _on_frame(self, frame: Frame) -> None:
            began = time.perf_counter()
            super()._on_frame(frame)
            record.steps.append(time.perf_counter() - began)
            record.note(frame.values["stamp"])

    def drain() -> None:
        with suppress(EOFError, OSError):
            while ours.recv_bytes():
                pass

    folder = tempfile.TemporaryDirectory()
    worker = Timed("demo", rig, Path(folder.name), Progress.at_start(rig))
    threading.Thread(target=drain, daemon=True).start()
    asyncio.get_running_loop().call_later(seconds, ours.send, (1, Stop()))
    with folder:
        await worker.run(theirs)
    return record


async def with_defaults(port: int, seconds: float) -> Record:
    record = Record()

    class Handler:
        def datachange_notification(self, changed: object, value: float, _: object) -> None:
            if changed == nodes[-1]:
                record.note(value)

    async with Client(f"opc.tcp://127.0.0.1:{port}") as client:
        index = await client.get_namespace_index("urn:plc:program")
        nodes = [client.get_node(f"ns={index};s={name}") for name in ("Counter", *TAGS)]
        subscription = await client.create_subscription(10, Handler())
        await subscription.subscribe_data_change(nodes)
        await asyncio.sleep(seconds)
    return record


if __name__ == "__main__":
    duration = float(sys.argv[1]) if sys.argv[1:] else 60.0
    print(f"{'':18}{'frames lost':>14}{'CPU':>10}{'p50':>11}{'p99':>11}{'p99 of step':>13}")
    with Plc(tags=TAGS) as plc:
        asyncio.run(with_kalpha(plc.port, duration)).print("kalpha")
        asyncio.run(with_defaults(plc.port, min(duration, 60))).print("asyncua's defaults")
    sys.stdout.flush()
    os._exit(0)  # as a worker does: the frozen objects are never collected
