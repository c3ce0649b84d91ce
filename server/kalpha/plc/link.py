"""Keep frames coming from a PLC, whatever happens to it, and know how well that is going."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError
from kalpha.frames import Frame
from kalpha.plc.session import FAILURES, Session
from kalpha.plc.sources import RingSource, TagSource
from kalpha.plc.status import Connection, LinkState, describe
from kalpha.plc.timeline import Timeline

_FIRST_RETRY, _LONGEST_RETRY = 0.05, 1.0
# PLCs lock an account, or fill their log, when a refused client comes back at once.
_REFUSED_RETRY = 10.0
_STALE_AFTER = 1.2
_RATE_WINDOW = 5.0
_RING_ADVICE = "For every cycle, use the ring buffer (docs/connect.md)."


class Link:
    def __init__(
        self,
        rig: RigConfig,
        data_dir: Path,
        timeline: Timeline,
        on_frame: Callable[[Frame], None],
    ) -> None:
        assert rig.opcua, "see `require_link`"
        self.session = Session(rig.opcua, data_dir)
        self.source = (
            RingSource(rig.opcua.ring, self.session, timeline)
            if rig.opcua.ring
            else TagSource(rig, self.session, timeline)
        )
        self.failure: str | None = None
        self._config, self._timeline, self._on_frame = rig.opcua, timeline, on_frame
        self._opened: float | None = None
        self._openings = 0
        self._last_frame: float | None = None
        self._deliveries: deque[tuple[float, int]] = deque()
        self._latencies: deque[float] = deque(maxlen=1000)

    @property
    def is_open(self) -> bool:
        return self._opened is not None

    async def run(self) -> None:
        """Until cancelled."""
        wait = _FIRST_RETRY
        try:
            while True:
                began = time.monotonic()
                try:
                    await self.source.open(await self.session.connect())
                    await self.source.stream(self._deliver)
                except* FAILURES as errors:
                    await self._fail(errors)
                steady = time.monotonic() - began > 2 * _LONGEST_RETRY
                wait = _FIRST_RETRY if steady else min(1.5 * wait, _LONGEST_RETRY)
                refused = "the server refused" in (self.failure or "")
                await asyncio.sleep(_REFUSED_RETRY if refused else wait)
        finally:
            await self.session.close()

    def report(self) -> tuple[LinkState, Connection]:
        now, granted = time.monotonic(), self.source.granted
        state, detail = self._state(now)
        latencies = sorted(self._latencies) if state == "connected" else []
        facts = {
            "detail": detail,
            "warnings": self._warnings() if self._opened else [],
            "rate": self._rate(now) if state == "connected" else 0.0,
            "age": None if self._last_frame is None else now - self._last_frame,
            "granted_sampling": granted and granted.sampling,
            "granted_publishing": granted and granted.publishing,
            "granted_queue_size": granted and granted.queue_size,
            "latency_p50": latencies[len(latencies) // 2] if latencies else None,
            "latency_p99": latencies[len(latencies) * 99 // 100] if latencies else None,
            "reconnects": max(self._openings - 1, 0),
            "counter_resets": self._timeline.resets,
        }
        return state, describe(self._config).model_copy(update=facts)

    def _deliver(self, frames: list[Frame]) -> None:
        if self._opened is None:
            self._opened, self.failure = time.monotonic(), None
            self._openings += 1
        if not frames:
            return
        offset = self.source.clock_offset
        for frame in frames:
            self._on_frame(frame)
            self._last_frame = time.monotonic()
            latency = self._last_frame - offset - (frame.stamp or 0.0)
            if 0 <= latency < 3600:  # otherwise the timestamps are not of the server's clock
                self._latencies.append(latency)
        self._deliveries.append((time.monotonic(), len(frames)))
        window = max(_RATE_WINDOW, 3 * self._timeline.cycle)
        while self._deliveries[-1][0] - self._deliveries[0][0] > window:
            self._deliveries.popleft()

    async def _fail(self, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        self.failure, self._opened = self.session.explain(error), None
        if isinstance(error, KalphaError):
            await self.session.close()
        else:
            self.session.drop()

    def _state(self, now: float) -> tuple[LinkState, str]:
        if self._opened is None:
            return ("disconnected", self.failure) if self.failure else ("connecting", "")
        granted, ring = self.source.granted, self._config.ring
        slowest = max(granted[:2]) if granted else ring.read_interval if ring else 0.0
        patience = max(_STALE_AFTER, 2.5 * max(self._timeline.cycle, slowest))
        if self._last_frame is not None and now - self._last_frame < patience:
            return "connected", ""
        confirmed = now - self.source.confirmed < _STALE_AFTER
        if confirmed and not self._config.counter:
            return "connected", ""  # no tag changes, and reading them says the same
        if now - self._opened < patience and (self._last_frame or 0.0) < self._opened:
            return "connecting", "waiting for the first frame."
        if confirmed or ring:
            return "stale", "the cycle counter stands still. Check that the PLC's program runs."
        return "stale", "no frames arrive."

    def _rate(self, now: float) -> float:
        if (
            len(self._deliveries) < 2
            or now - self._deliveries[-1][0] > _RATE_WINDOW + 3 * self._timeline.cycle
        ):
            return 0.0
        (first, uncounted), (last, _) = self._deliveries[0], self._deliveries[-1]
        frames = sum(count for _, count in self._deliveries) - uncounted
        return frames / (last - first) if last > first else 0.0

    def _warnings(self) -> list[str]:
        cycle, granted, warnings = self._timeline.cycle, self.source.granted, []
        if granted and granted.sampling > 1.5 * cycle:
            warnings.append(
                f"The server samples every {granted.sampling * 1000:g} ms, and the cycle is "
                f"{cycle * 1000:g} ms: the filter runs at the longer step. {_RING_ADVICE}"
            )
        elif granted and granted.queue_size * cycle < 0.99 * granted.publishing:
            warnings.append(
                f"The server publishes every {granted.publishing * 1000:g} ms and queues only "
                f"{granted.queue_size} values, so cycles are lost. {_RING_ADVICE}"
            )
        ring = self._config.ring
        if ring and isinstance(self.source, RingSource):
            span = self.source.reader.slots * cycle
            if span < 3 * ring.read_interval:
                warnings.append(
                    f"The ring holds only {span * 1000:g} ms. Give it more slots, or shorten "
                    "opcua.ring.read_interval."
                )
        pace = self._timeline.pace
        if pace is not None and not 0.7 < pace < 1.4:
            side = "faster" if pace < 1 else "slower"
            warnings.append(
                f"The counter runs {side} than one count in {cycle * 1000:g} ms. Rig time is "
                "counter × cycle: unless this is a simulation, correct `cycle`."
            )
        return warnings
