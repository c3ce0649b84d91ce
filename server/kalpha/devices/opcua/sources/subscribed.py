"""Frames by a subscription, which is checked against reads."""

import asyncio
import time
from collections import Counter, deque
from typing import NamedTuple

from kalpha.config.schema import RigConfig
from kalpha.devices.opcua import values
from kalpha.devices.opcua.assembly import Assembler, same
from kalpha.devices.opcua.rows import OneNode
from kalpha.devices.opcua.session import NAMESPACES, Session, together
from kalpha.devices.opcua.sources.base import (
    RING_ADVICE,
    WATCH_INTERVAL,
    Deliver,
    Source,
    check_namespaces,
)
from kalpha.devices.opcua.subscription import (
    Message,
    NoSubscriptionWillDo,
    Subscription,
    SubscriptionLost,
    SubscriptionUseless,
)
from kalpha.devices.opcua.tags import Tags
from kalpha.devices.timeline import Loss, Timeline

# How long a tag may differ from what it last reported, beyond the server's own intervals.
_AUDIT_GRACE = 0.9


class _Open(NamedTuple):
    tags: Tags
    subscription: Subscription
    assembler: Assembler | OneNode


class SubscribedSource(Source):
    """For one subscription in one session."""

    mode = "tags"

    def __init__(
        self, rig: RigConfig, session: Session, timeline: Timeline, *, sampling: float, mixed: int
    ) -> None:
        self.sampling = sampling
        self.mixed = self._mixed_before = mixed
        self._rig, self._session, self._timeline = rig, session, timeline
        self._open: _Open | None = None
        self._subscribing = False
        self._reports: Counter[int] = Counter()  # by item, with its first value
        self._delays: deque[float] = deque(maxlen=200)

    async def stream(self, deliver: Deliver) -> None:
        self._timeline.blame(Loss.LINK)
        if self._open is None:
            self._open = await self._subscribe()
        tags, subscription, assembler = self._open

        def take(message: Message) -> None:
            self._reports.update(notification.item for notification in message.notifications)
            assembler.add(message.notifications, message.arrival)
            if assembler.is_blind:
                raise NoSubscriptionWillDo("The server's timestamps do not tell the cycles apart")
            if message.more:
                return
            if message.notifications:
                frames = assembler.release(message.publish_time)
                self._delays.append(message.arrival - assembler.watermark)
                self.clock_offset = min(self._delays)  # by the fastest message
            else:
                frames = assembler.flush()
            self.mixed = self._mixed_before + assembler.mixed
            deliver(frames)

        try:
            await together(subscription.listen(take), self._audit(tags, assembler.latest))
        except SubscriptionUseless:
            await subscription.delete()
            raise

    def warnings(self) -> list[str]:
        cycle, granted = self._timeline.cycle, self.granted
        if granted and granted.sampling > 1.5 * cycle:
            return [
                f"The server samples every {granted.sampling * 1000:g} ms, and the cycle is "
                f"{cycle * 1000:g} ms: the filter runs at the longer step. {RING_ADVICE}"
            ]
        if granted and granted.queue_size * cycle < 0.99 * granted.publishing:
            return [
                f"The server publishes every {granted.publishing * 1000:g} ms and queues only "
                f"{granted.queue_size} values, so cycles are lost. {RING_ADVICE}"
            ]
        return []

    def current(self) -> dict[str, float]:
        latest = self._open.assembler.latest if self._open else {}
        return {name: latest[i] for i, name in enumerate(self._rig.measured) if i in latest}

    async def _subscribe(self) -> _Open:
        if self._subscribing:  # the session may hold half a subscription
            raise SubscriptionLost("the connection broke while subscribing.")
        self._timeline.interrupt(Loss.LINK)
        tags = await Tags.find(self._session, self._rig, self._session.read)
        self._subscribing = True
        subscription = await Subscription.create(
            self._session, tags.tags, cycle=self._rig.cycle, sampling=self.sampling
        )
        self.granted = subscription.granted
        sampling, publishing, queue_size = self.granted
        self.interval = max(sampling, publishing)
        names, counted = list(self._rig.measured), self._session.config.counter is not None
        assembler: Assembler | OneNode
        if counted and len(tags.tags) == 1:
            assembler = OneNode(names, self._timeline, sampling=sampling, queue_size=queue_size)
        else:
            assembler = Assembler(
                names, self._timeline, counted=counted, sampling=sampling, queue_size=queue_size
            )
        return _Open(tags, subscription, assembler)

    async def _audit(self, tags: Tags, latest: dict[int, float]) -> None:
        """A tag that stops reporting looks like a steady one. Only reading tells them apart."""
        assert self.granted
        suspects: dict[int, float] = {}  # since when each has differed from its last report
        grace = _AUDIT_GRACE + 2 * (self.granted.sampling + self.granted.publishing)
        while True:
            before = self._reports.copy()
            await asyncio.sleep(WATCH_INTERVAL)
            *contents, table = await self._session.read([*tags.nodes, NAMESPACES])
            row, now = tags.row(contents), time.monotonic()
            check_namespaces(tags.namespaces, values.content(table), tags.nodes)
            for item, number in enumerate(row):
                agrees = item in latest and same(latest[item], number)
                is_first_value = self._reports[item] <= 1
                if agrees or (self._reports[item] > before[item] and not is_first_value):
                    suspects.pop(item, None)
                else:
                    suspects.setdefault(item, now)
            silent = [item for item, since in suspects.items() if now - since > grace]
            for item in silent:
                if self._reports[item] > 1:
                    name = tags.names[item]
                    raise SubscriptionLost(f"{name} changes, but the server stopped reporting it.")
            if silent:
                name = tags.names[silent[0]]
                raise SubscriptionUseless(f"The server's subscriptions never report {name}")
            if not suspects:
                self.confirmed = now
