"""The link alone, on a thread of its own, with the frames that it delivers."""

import asyncio
import threading
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from kalpha.config.opcua import OpcUaConfig
from kalpha.config.signals import SignalConfig
from kalpha.devices.opcua.link import Link
from kalpha.devices.timeline import Timeline
from tests.support.plc import TAGS, node
from tests.support.rigs import DEMO, rig_of
from tests.support.running import until


class Linked:
    def __init__(
        self,
        port,
        *,
        tags=TAGS,
        places=None,
        ring=False,
        data_dir=Path(),
        cycle=0.01,
        identities=None,
        **opcua,
    ):
        """`places` has the settings of those signals that are not a node of their own name."""
        if ring:
            opcua["ring"] = {"node": node("Ring"), "signals": list(tags)}
        defaults = {
            "endpoint": f"opc.tcp://127.0.0.1:{port}",
            "counter": None if ring else node("Counter"),
        }
        config = OpcUaConfig.model_validate(defaults | opcua, context={"folder": data_dir})
        signals = {name: SignalConfig(node=node(name)) for name in tags}
        signals |= {name: SignalConfig(**place) for name, place in (places or {}).items()}
        self.frames, self.timeline = [], Timeline(cycle)
        rig = rig_of(DEMO).replace(opcua=config, signals=signals, cycle=cycle)
        self.link = Link(rig, data_dir, self.timeline, self.frames.append, identities)
        self._loop = asyncio.new_event_loop()
        self.task = self._loop.create_task(self.link.run())
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self.task.cancel)
        self._thread.join()
        self._loop.close()

    def _run(self):
        with suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self.task)

    def beside(self, job):
        """Run a coroutine on the link's loop, as the worker runs the deployer."""
        return asyncio.run_coroutine_threadsafe(job, self._loop)

    def report(self):
        async def ask():
            return self.link.report()

        return self.beside(ask()).result(10)

    def when(self, state, timeout=30):
        """The connection's report, once the link is in this state."""
        return until(lambda: (report := self.report())[0] == state and report[1], timeout)

    def at_rate(self, expected):
        """The report, once its rate is near `expected()`. One delay can move it for seconds."""

        def near():
            report = self.when("connected")
            return abs(report.rate / expected() - 1) <= 0.3 and report

        return until(near, timeout=20)

    def more(self, count, timeout=30):
        goal = len(self.frames) + count
        until(lambda: len(self.frames) >= goal or not self._thread.is_alive(), timeout)
        assert self._thread.is_alive()

    def assert_whole(self):
        assert self.mixed == []
        assert self.missing == self.timeline.lost.total() == self.link.source.mixed == 0

    @property
    def mixed(self):
        """Frames whose tags are not of one cycle, by the PLC's own values."""
        rows = [frame.values for frame in self.frames]
        return [r for r in rows if (r["b"], r["slow"], r["still"]) != (-r["a"], r["a"] // 7, 7)]

    @property
    def missing(self):
        """Cycles between the first frame and the last that are not there, by the PLC's values."""
        steps = [b.values["a"] - a.values["a"] for a, b in pairwise(self.frames)]
        assert min(steps) >= 1, "a cycle came twice, or out of order"
        return sum(steps) - len(steps)

    @property
    def steps(self):
        """The lengths of rig time from one frame to the next, in ms."""
        return [round(1000 * (b.time - a.time), 3) for a, b in pairwise(self.frames)]
