"""Keep frames coming from a PLC, whatever happens to it, and know how well that is going."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from kalpha.config.devices import OPCUA
from kalpha.config.schema import RigConfig
from kalpha.devices.opcua.failures import FAILURES, HandshakeFailed, Step, explain
from kalpha.devices.opcua.identities import Identities
from kalpha.devices.opcua.session import Session, together
from kalpha.devices.opcua.sources.base import WATCH_INTERVAL, Source
from kalpha.devices.opcua.sources.polled import PolledSource
from kalpha.devices.opcua.sources.ring import RingSource
from kalpha.devices.opcua.sources.subscribed import SubscribedSource
from kalpha.devices.opcua.subscription import NoSubscriptionWillDo, SubscriptionUseless
from kalpha.devices.opcua.tags import places_of
from kalpha.devices.status import Connection, LinkState, describe
from kalpha.devices.timeline import Timeline
from kalpha.errors import KalphaError
from kalpha.frames import Frame

_FIRST_RETRY, _LONGEST_RETRY = 0.05, 1.0
# PLCs lock an account, or fill their log, when a refused client comes back at once.
_REFUSED_RETRY = 10.0
# So many failures in a row to open a channel are a refusal too, and no accident.
_SILENT_REFUSALS = 5
_STALE_AFTER = 1.2
_RATE_WINDOW = 5.0
# At first, frames that were queued or held back come in a rush, which is not the rate.
_CATCHING_UP = 0.35


class Failure(NamedTuple):
    message: str
    step: Step | None
    """Of the handshake, if it was there."""


class _Delivery(NamedTuple):
    time: float
    frames: int


class Link:
    def __init__(
        self,
        rig: RigConfig,
        data_dir: Path,
        timeline: Timeline,
        on_frame: Callable[[Frame], None],
        identities: Identities | None = None,
    ) -> None:
        assert rig.opcua, "see `require_devices`"
        self._rig, self._config, self._timeline = rig, rig.opcua, timeline
        self._on_frame = on_frame
        self.identities = identities or Identities()
        self._node_ids = {key: place.node or "" for key, place in places_of(rig).items()}
        if rig.opcua.ring:
            self._node_ids = {"opcua.ring.node": rig.opcua.ring.node}
        self.session = Session(rig.opcua, data_dir)
        self.source = self._first_source(mixed=0)
        self.failures: deque[Failure] = deque(maxlen=20)
        """The last few, oldest first."""
        self._source_session = 0
        self._failed_in_a_row = 0
        self._opened: float | None = None
        self._openings = 0
        self._last_frame: float | None = None
        self._flowing_since = 0.0
        self._deliveries: deque[_Delivery] = deque()
        self._latencies: deque[float] = deque(maxlen=1000)

    @property
    def is_open(self) -> bool:
        return self._opened is not None

    @property
    def is_at_rest(self) -> bool:
        """Whether the last values hold for now, although no frame may say so."""
        return not self._config.counter and self._state(time.monotonic())[0] == "connected"

    async def run(self) -> None:
        """Until cancelled."""
        wait = _FIRST_RETRY
        try:
            while True:
                began = time.monotonic()
                try:
                    await self.session.connect()
                    await self.identities.verify(self.session, self._node_ids)
                    await together(self._stream(), self._watch_identities())
                except FAILURES as error:
                    await self._fail(error)
                    steady = time.monotonic() - began > 2 * _LONGEST_RETRY
                    wait = _FIRST_RETRY if steady else min(1.5 * wait, _LONGEST_RETRY)
                    await asyncio.sleep(_REFUSED_RETRY if self._is_refusal(error) else wait)
        finally:
            await self.session.close()

    def report(self) -> tuple[LinkState, Connection]:
        now, connection = time.monotonic(), describe(self._rig, OPCUA)
        state, connection.detail = self._state(now)
        connection.mode, connection.changed_nodes = self.source.mode, self.identities.doubt
        connection.reconnects = max(self._openings - 1, 0)
        connection.counter_resets = self._timeline.resets
        if self.is_open:
            connection.warnings = self.source.warnings() + self._pace_warnings()
        if self._last_frame is not None:
            connection.age = now - self._last_frame
        if granted := self.source.granted:
            connection.granted_sampling = granted.sampling
            connection.granted_publishing = granted.publishing
            connection.granted_queue_size = granted.queue_size
        if state == "connected":
            connection.rate = self._rate(now)
            if latencies := sorted(self._latencies):
                connection.latency_p50 = latencies[len(latencies) // 2]
                connection.latency_p99 = latencies[len(latencies) * 99 // 100]
        return state, connection

    async def _stream(self) -> None:
        if self._source_session != self.session.number and not self._config.ring:
            # A new session may be with a new program or firmware, so it gets a new chance.
            self.source = self._first_source(self.source.mixed)
            self._source_session = self.session.number
        while True:
            try:
                await self.source.stream(self._deliver)
            except SubscriptionUseless as cause:
                self.source, self._source_session = self._next_source(cause), self.session.number

    async def _watch_identities(self) -> None:
        """A download need not break the session, nor take a node away for long enough to see."""
        while True:
            await asyncio.sleep(WATCH_INTERVAL)
            if self.is_open:  # before that, the source may reconnect
                await self.identities.verify(self.session, self._node_ids)

    def _first_source(self, mixed: int) -> Source:
        rig, session, timeline = self._rig, self.session, self._timeline
        if self._config.ring:
            return RingSource(self._config.ring, session, timeline)
        if self._config.mode == "poll":
            return PolledSource(rig, session, timeline, cause="", mixed=mixed)
        return SubscribedSource(rig, session, timeline, sampling=0.0, mixed=mixed)

    def _next_source(self, cause: SubscriptionUseless) -> Source:
        """Some servers grant "every change" and report none. Try an interval, and then poll."""
        rig, session, timeline, mixed = self._rig, self.session, self._timeline, self.source.mixed
        is_first_try = isinstance(self.source, SubscribedSource) and self.source.sampling == 0
        if is_first_try and not isinstance(cause, NoSubscriptionWillDo):
            # Sampling at the cycle's own rate would miss cycles, unflagged.
            return SubscribedSource(rig, session, timeline, sampling=rig.cycle / 2, mixed=mixed)
        return PolledSource(rig, session, timeline, cause=str(cause), mixed=mixed)

    def _deliver(self, frames: list[Frame]) -> None:
        if self._opened is None:
            self._opened, self._failed_in_a_row = time.monotonic(), 0
            self._openings += 1
        if not frames:
            return
        if self._flowing_since < self._opened:
            self._flowing_since = time.monotonic()
        offset = self.source.clock_offset
        for frame in frames:
            self._on_frame(frame)
            self._last_frame = time.monotonic()
            latency = self._last_frame - offset - (frame.stamp or 0.0)
            if 0 <= latency < 3600:  # otherwise the timestamps are not of the server's clock
                self._latencies.append(latency)
        now, window = time.monotonic(), max(_RATE_WINDOW, 3 * self._slowest)
        self._deliveries.append(_Delivery(now, len(frames)))
        while now - self._deliveries[0].time > window:
            self._deliveries.popleft()

    async def _fail(self, error: Exception) -> None:
        step = error.step if isinstance(error, HandshakeFailed) else None
        self.failures.append(Failure(explain(error), step))
        self._opened = None
        self._failed_in_a_row += 1
        if isinstance(error, KalphaError):
            await self.session.close()
        else:
            self.session.drop()

    def _is_refusal(self, error: Exception) -> bool:
        if isinstance(error, HandshakeFailed) and error.refused:
            return True
        steps = {failure.step for failure in list(self.failures)[-_SILENT_REFUSALS:]}
        return self._failed_in_a_row >= _SILENT_REFUSALS and steps == {Step.CHANNEL}

    @property
    def _slowest(self) -> float:
        """The longest that a healthy link takes from one frame to the next."""
        return max(self._timeline.cycle, self.source.interval)

    def _state(self, now: float) -> tuple[LinkState, str]:
        if self._opened is None:
            if self.failures:
                return "disconnected", self.failures[-1].message
            return "connecting", ""
        patience = max(_STALE_AFTER, 2.5 * self._slowest)
        if self._last_frame is not None and now - self._last_frame < patience:
            return "connected", ""
        recent = patience if self.source.mode == "poll" else _STALE_AFTER
        confirmed = now - self.source.confirmed < recent
        if confirmed and not self._config.counter:
            return "connected", ""  # no tag changes, and reading them says the same
        if now - self._opened < patience and (self._last_frame or 0.0) < self._opened:
            return "connecting", "waiting for the first frame."
        if confirmed or self._config.ring:
            return "stale", "the cycle counter stands still. Check that the PLC's program runs."
        return "stale", "no frames arrive."

    def _rate(self, now: float) -> float:
        settled = [d for d in self._deliveries if d.time > self._flowing_since + _CATCHING_UP]
        deliveries = settled if len(settled) > 2 else self._deliveries
        if len(deliveries) < 2:
            return 0.0
        first, last = deliveries[0], deliveries[-1]
        if now - last.time > _RATE_WINDOW + 3 * self._slowest or last.time == first.time:
            return 0.0
        frames = sum(delivery.frames for delivery in deliveries) - first.frames
        return frames / (last.time - first.time)

    def _pace_warnings(self) -> list[str]:
        pace = self._timeline.pace
        if pace is None or 0.7 < pace < 1.4:
            return []
        side = "faster" if pace < 1 else "slower"
        return [
            f"The counter runs {side} than one count in {self._timeline.cycle * 1000:g} ms. Rig "
            "time is counter × cycle: unless this is a simulation, correct `cycle`."
        ]
