"""The two ways to get frames out of a session: a subscription to tags, or reads of a ring."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping

from asyncua import ua

from kalpha.config.opcua import RingConfig
from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError
from kalpha.frames import Frame
from kalpha.plc import values
from kalpha.plc.assembly import Assembler, same
from kalpha.plc.ring import RingReader
from kalpha.plc.session import NAMESPACES, Session, resolve, together
from kalpha.plc.subscription import Granted, Message, Subscription, SubscriptionLost
from kalpha.plc.timeline import Loss, Timeline

Deliver = Callable[[list[Frame]], None]

_AUDIT_INTERVAL = 0.5
# How long a tag may differ from what it last reported, beyond the server's own intervals.
_AUDIT_GRACE = 0.9


class TagSource:
    def __init__(self, rig: RigConfig, session: Session, timeline: Timeline) -> None:
        self.granted: Granted | None = None
        self.changes: Counter[int] = Counter()
        """Notifications so far, by item."""
        self.confirmed = 0.0
        """When reading last showed that every held value is still right."""
        self._rig, self._session, self._timeline = rig, session, timeline
        self._texts = {name: signal.node or "" for name, signal in rig.measured.items()}
        if session.config.counter:  # last, so that every tag has a value before the first cycle
            self._texts["opcua.counter"] = session.config.counter
        self._open: tuple[Subscription, Assembler, list[str], list[ua.NodeId]] | None = None
        self._mixed_before = 0
        self._delays: deque[float] = deque(maxlen=200)

    @property
    def mixed(self) -> int:
        return self._mixed_before + (self._open[1].mixed if self._open else 0)

    @property
    def clock_offset(self) -> float:
        """Our steady clock less that of the frames' stamps, by the fastest message."""
        return min(self._delays, default=0.0)

    def current(self) -> dict[str, float]:
        """The newest values, even if no frame has been made of them."""
        latest = self._open[1].latest if self._open else {}
        return {name: latest[item] for item, name in enumerate(self._texts) if item in latest}

    async def open(self, resumed: bool) -> None:
        if resumed and self._open:
            self._timeline.blame(Loss.LINK)
            return
        if resumed:  # it may hold half a subscription
            await self._session.close()
            await self._session.connect()
        self._mixed_before, self._open = self.mixed, None
        self._timeline.interrupt(Loss.LINK)
        namespaces = await self._session.namespaces()
        nodes = {name: resolve(text, namespaces) for name, text in self._texts.items()}
        self._check(await self._session.read(list(nodes.values())))
        subscription = await Subscription.create(self._session, nodes, self._rig.cycle)
        self.granted = subscription.granted
        assembler = Assembler(
            list(self._rig.measured),
            self._timeline,
            counted=self._session.config.counter is not None,
            sampling=self.granted.sampling,
            queue_size=self.granted.queue_size,
        )
        self._open = subscription, assembler, namespaces, list(nodes.values())

    async def stream(self, deliver: Deliver) -> None:
        assert self._open
        subscription, assembler, namespaces, nodes = self._open

        def take(message: Message) -> None:
            self.changes.update(notification.item for notification in message.notifications)
            assembler.add(message.notifications, message.arrival)
            if message.more:
                return
            if not message.notifications:
                deliver(assembler.flush())
                return
            frames = assembler.release(message.publish_time)
            self._delays.append(message.arrival - assembler.watermark)
            deliver(frames)

        await together(
            subscription.listen(take),
            self._audit(assembler.latest, namespaces, nodes, subscription.granted),
        )

    async def _audit(
        self,
        latest: Mapping[int, float],
        namespaces: list[str],
        nodes: list[ua.NodeId],
        granted: Granted,
    ) -> None:
        """A tag that stops reporting looks like a steady one. Only reading tells them apart."""
        suspects: dict[int, float] = {}
        grace = _AUDIT_GRACE + 2 * (granted.sampling + granted.publishing)
        while True:
            before = self.changes.copy()
            await asyncio.sleep(_AUDIT_INTERVAL)
            await self._session.renew()
            *tags, table = await self._session.read([*nodes, NAMESPACES])
            self._check(tags)
            if _moved(namespaces, values.content(table), nodes):
                raise SubscriptionLost("the server's namespaces have moved.")
            now = time.monotonic()
            for item, (name, tag) in enumerate(zip(self._texts, tags, strict=True)):
                agrees = item in latest and same(latest[item], values.number(tag))
                if agrees or self.changes[item] > before[item]:
                    suspects.pop(item, None)
                elif now - suspects.setdefault(item, now) > grace:
                    raise SubscriptionLost(f"{name} changes, but the server stopped reporting it.")
            if not suspects:
                self.confirmed = now

    def _check(self, tags: list[ua.DataValue]) -> None:
        for (name, text), tag in zip(self._texts.items(), tags, strict=True):
            _check_node(name, text, tag)
            if not isinstance(values.content(tag), int | float | None):
                kind = type(values.content(tag)).__name__
                raise KalphaError(f"{name}: {text} holds a {kind}. Name a node with one number.")


class RingSource:
    granted = None
    mixed = 0
    clock_offset = confirmed = 0.0

    def __init__(self, ring: RingConfig, session: Session, timeline: Timeline) -> None:
        self.reader = RingReader(ring.signals, timeline)
        self._ring, self._session, self._timeline = ring, session, timeline

    def current(self) -> dict[str, float]:
        return {}  # until the PLC writes a slot, there is no telling which is the newest

    async def open(self, resumed: bool) -> None:
        self._timeline.blame(Loss.LINK)

    async def stream(self, deliver: Deliver) -> None:
        session, ring = self._session, self._ring
        namespaces = await session.namespaces()
        node = resolve(ring.node, namespaces)
        while True:
            began = time.monotonic()
            await session.renew()
            data, table = await session.read([node, NAMESPACES])
            if _moved(namespaces, values.content(table), [node]):
                raise SubscriptionLost("the server's namespaces have moved.")
            _check_node("opcua.ring.node", ring.node, data)
            block = values.content(data)
            if data.StatusCode and not data.StatusCode.is_good():
                raise KalphaError(f"the ring cannot be read: {data.StatusCode.name}.")
            if not (data.Value and data.Value.VariantType == ua.VariantType.Double):
                block = None
            if not isinstance(block, list) or (block and isinstance(block[0], list)):
                raise KalphaError(f"{ring.node} is not a one-dimensional array of LREAL (Double).")
            deliver(self.reader.read(block, time.monotonic()))
            await asyncio.sleep(began + ring.read_interval - time.monotonic())


def _check_node(name: str, text: str, data: ua.DataValue) -> None:
    if values.is_missing(data):
        raise KalphaError(
            f"{name}: the server has no node {text}. `kalpha browse` lists its nodes; during a "
            "program download they are gone for a while."
        )
    if data.StatusCode and data.StatusCode.name in ("BadUserAccessDenied", "BadNotReadable"):
        raise KalphaError(f"{name}: {text} may not be read. Allow it for this user on the PLC.")
    if data.StatusCode and data.StatusCode.name == "BadAttributeIdInvalid":
        raise KalphaError(f"{name}: {text} is not a variable. `kalpha browse` lists the variables.")


def _moved(known: list[str], table: object, nodes: list[ua.NodeId]) -> bool:
    now = table if isinstance(table, list) else []
    indices = {node.NamespaceIndex for node in nodes}
    return any(known[i : i + 1] != now[i : i + 1] for i in indices)
