"""kalpha's worker in each of its modes, and a client on asyncua's defaults, on node-opcua at 10 ms.

The arguments are the time in seconds, and any of: tags array ring poll defaults.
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

from kalpha.config.opcua import OpcUaConfig
from kalpha.config.schema import RigConfig
from kalpha.config.signals import SignalConfig
from kalpha.devices.group import Arrival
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
        rate = (len(stamps) - 1) / (stamps[-1] - stamps[0])
        print(f"{name:10}{lost}{rate:7.1f}/s{cpu:7.1%}{p50:8.1f} ms{p99:8.1f} ms{step:>13}")


def rig_for(mode: str, port: int) -> RigConfig:
    rig: RigConfig = rig_of(DEMO, ("nsu=urn:kalpha:simulator;s=", node("")))
    signals = rig.signals | {"stamp": SignalConfig(node=node("Stamp"))}
    if mode == "array":
        signals = {
            name: signal.replace(node=node("Row"), index=index)
            for index, (name, signal) in enumerate(signals.items(), 1)
        }
    keys: dict[str, dict[str, object]] = {
        "tags": {"counter": node("Counter")},
        "array": {"counter": {"node": node("Row"), "index": 0}},
        "ring": {"ring": {"node": node("Ring"), "signals": list(signals)}},
        "poll": {"counter": node("Counter"), "mode": "poll"},
    }
    link = OpcUaConfig.model_validate({"endpoint": f"opc.tcp://127.0.0.1:{port}", **keys[mode]})
    return rig.replace(signals=signals, opcua=link)


async def with_kalpha(rig: RigConfig, seconds: float) -> Record:
    record, (ours, theirs) = Record(), multiprocessing.Pipe()

    class Timed(Worker):
        def _on_frames(self, arrival: Arrival) -> None:
            began = time.perf_counter()
            super()._on_frames(arrival)
            (frame,) = arrival.frames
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
    print(f"{'frames lost':>24}{'rate':>13}{'CPU':>7}{'p50':>11}{'p99':>11}{'p99 of step':>13}")
    for mode in sys.argv[2:] or ("tags", "array", "ring", "poll", "defaults"):
        with Plc(tags=TAGS, array=mode == "array", ring=mode == "ring", slots=256) as plc:
            if mode == "defaults":
                asyncio.run(with_defaults(plc.port, min(duration, 60))).print(mode)
            else:
                asyncio.run(with_kalpha(rig_for(mode, plc.port), duration)).print(mode)
    sys.stdout.flush()
    os._exit(0)  # as a worker does: the frozen objects are never collected
