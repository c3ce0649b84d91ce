"""Wake a gateway's tags. It fetches only those that are subscribed, and others read Bad or 0."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress

from asyncua import ua

from kalpha.devices.opcua import subscription, values
from kalpha.devices.opcua.failures import TOO_LARGE, NoAnswer
from kalpha.devices.opcua.session import Session

# In seconds: how long a tag may rest at 0 before it is woken, and how long it then has to wake.
_RESTING, WAKING = 0.2, 1.0
_READ_INTERVAL = 0.05
# For a tag whose rate does not matter. It is well within the time to wake.
_SLOW_SAMPLING = 0.25
_RENEW_INTERVAL = 1.0
_HOPELESS = (
    *TOO_LARGE,
    "BadUserAccessDenied",
    "BadNotReadable",
    "BadAttributeIdInvalid",
    "BadConnectionClosed",
    "BadDecodingError",
)


def has_no_value(data: ua.DataValue) -> bool:
    """For a reason that waking may remove."""
    return not (
        values.is_good(data) or values.is_missing(data) or data.StatusCode.name in _HOPELESS
    )


def may_sleep(data: ua.DataValue) -> bool:
    """A true 0 looks the same, and then costs a subscription that is not needed."""
    if not values.is_good(data):
        return has_no_value(data)
    content = values.content(data)
    return not any(content) if isinstance(content, list) else content in (None, 0)


class Waker:
    """It holds a subscription that publishes nothing, and tries each node once in a session."""

    def __init__(self, session: Session, sampling: float = _SLOW_SAMPLING) -> None:
        self._session, self._sampling = session, sampling
        self._tried: set[ua.NodeId] = set()
        self._subscription: int | None = None
        self._in_session = session.number

    async def read(
        self, nodes: Sequence[ua.NodeId], also: Sequence[ua.NodeId] = ()
    ) -> list[ua.DataValue]:
        """If one of the nodes seems asleep, it first wakes them all, and those of `also`."""
        await self._renew()
        untried = {node for node in nodes if node not in self._tried}

        def sleeps(node: ua.NodeId, data: ua.DataValue) -> bool:
            return node in untried and may_sleep(data)

        contents = await self._read_while(sleeps, nodes, _RESTING)
        if any(map(sleeps, nodes, contents)) and await self.subscribe([*nodes, *also]):
            return await self._read_while(sleeps, nodes, WAKING)
        return contents

    async def peek(self, nodes: Sequence[ua.NodeId]) -> list[ua.DataValue]:
        """Wake nodes that have no value for just one read."""
        seconds = WAKING if await self.subscribe(nodes) else 0.0
        contents = await self._read_while(lambda _, data: has_no_value(data), nodes, seconds)
        await self.release()
        return contents

    async def subscribe(self, nodes: Sequence[ua.NodeId]) -> bool:
        """Returns whether any of them has only now been subscribed."""
        session = self._session
        self._follow_session()
        if not (new := [node for node in nodes if node not in self._tried]):
            return False
        results = []
        with suppress(ua.UaStatusCodeError, NoAnswer):  # a server that refuses is no such gateway
            if self._subscription is None:
                created = await subscription.create(session, _RENEW_INTERVAL, publishes=False)
                self._subscription = created.SubscriptionId
            results = await subscription.monitor(
                session, self._subscription, new, sampling=self._sampling, queue_size=1
            )
        self._tried.update(new)
        return any(result.StatusCode.is_good() for result in results)

    async def keep_awake(self) -> None:
        """Until cancelled. Calling `read` often does the same."""
        while True:
            await asyncio.sleep(_RENEW_INTERVAL)
            await self._renew()

    async def release(self) -> None:
        self._follow_session()
        if self._subscription is not None:
            await subscription.delete(self._session, self._subscription)
        self._subscription, self._tried = None, set()

    async def _read_while(
        self,
        sleeps: Callable[[ua.NodeId, ua.DataValue], bool],
        nodes: Sequence[ua.NodeId],
        seconds: float,
    ) -> list[ua.DataValue]:
        clock = asyncio.get_running_loop().time
        deadline = clock() + seconds
        while True:
            contents = await self._session.read(nodes)
            if clock() >= deadline or not any(map(sleeps, nodes, contents)):
                return contents
            await asyncio.sleep(_READ_INTERVAL)

    def _follow_session(self) -> None:
        if self._in_session != self._session.number:
            self._subscription, self._tried, self._in_session = None, set(), self._session.number

    async def _renew(self) -> None:
        """Any request that names a subscription starts its lifetime anew (Part 4, 5.14.1)."""
        self._follow_session()
        if self._subscription is None:
            return
        request = ua.SetPublishingModeRequest()
        request.Parameters.PublishingEnabled = False
        request.Parameters.SubscriptionIds = [self._subscription]
        with suppress(ua.UaStatusCodeError):
            response = await self._session.request(request, ua.SetPublishingModeResponse)
            if not all(result.is_good() for result in response.Parameters.Results or ()):
                self._subscription, self._tried = None, set()  # it has expired
