"""A subscription's messages, in order and without a hole, also across a broken socket."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

from asyncua import ua

from kalpha.devices.opcua import values
from kalpha.devices.opcua.channel import decode
from kalpha.devices.opcua.failures import FAILURES, NoAnswer, status_name
from kalpha.devices.opcua.session import Session
from kalpha.devices.opcua.stamping import Notification
from kalpha.devices.opcua.tags import Tag
from kalpha.errors import KalphaError

_QUEUE_SIZE = 2000
_SLOWEST_PUBLISHING = 0.1
_KEEP_ALIVE = 0.25
# Requests that wait at the server, so that it can publish on time over a slow network.
_WAITING_REQUESTS = 4
# How long a message may come after a later one, in seconds.
_OVERTAKING = 0.5
_LAST_SEQUENCE = 2**32 - 1
_GONE = ("BadNoSubscription", "BadSubscriptionIdInvalid")


class SubscriptionLost(KalphaError):
    """The subscription cannot be trusted any more, and a new one is needed."""


class SubscriptionUseless(KalphaError):
    """Reads work, but the server refuses this subscription or has never kept it."""


class NoSubscriptionWillDo(SubscriptionUseless):
    """Nor would another sampling interval help."""


class Granted(NamedTuple):
    """What the server made of our wishes: the worst over all items, in seconds."""

    sampling: float
    publishing: float
    queue_size: int


class Message(NamedTuple):
    notifications: list[Notification]
    """None at all in a keep-alive."""
    publish_time: float | None
    arrival: float
    more: bool
    """Further messages follow at once, and may hold older values."""


class _Published(NamedTuple):
    message: ua.NotificationMessage
    arrival: float
    more: bool


class Subscription:
    def __init__(self, session: Session, number: int, tags: Sequence[Tag], granted: Granted):
        self.granted = granted
        self._session, self._number, self._tags = session, number, tags
        self._expected = 1
        self._to_acknowledge: list[int] = []
        self._answers: asyncio.Queue[tuple[asyncio.Future[bytes], float]] = asyncio.Queue()
        self._asking = 0

    @classmethod
    async def create(
        cls, session: Session, tags: Sequence[Tag], *, cycle: float, sampling: float
    ) -> Self:
        """One monitored item for each tag. A `sampling` of 0 asks for every change."""
        number = None
        try:
            interval = min(cycle, _SLOWEST_PUBLISHING)
            created = await create(session, interval)
            if created.RevisedPublishingInterval / 1000 > 1.5 * interval:
                await delete(session, created.SubscriptionId)  # its counts suit a shorter one
                created = await create(session, created.RevisedPublishingInterval / 1000)
            number = created.SubscriptionId
            nodes = [tag.node for tag in tags]
            results = await monitor(session, number, nodes, sampling=sampling)
        except NoAnswer as error:
            # This fails if the link is down, and frees a channel that the request has blocked.
            await session.connect()
            raise NoSubscriptionWillDo(f"The server does not answer {error.service}") from None
        except ua.UaStatusCodeError as error:
            if not _is_refusal(session, error):
                raise
            refusal = f"The server refuses a subscription ({status_name(error)})"
        else:
            refused = [i for i, result in enumerate(results) if not result.StatusCode.is_good()]
            if not refused:
                granted = Granted(
                    sampling=max(0, *(r.RevisedSamplingInterval for r in results)) / 1000,
                    publishing=created.RevisedPublishingInterval / 1000,
                    queue_size=min(max(result.RevisedQueueSize, 1) for result in results),
                )
                return cls(session, number, tags, granted)
            status = results[refused[0]].StatusCode.name
            refusal = f"The server will not report {tags[refused[0]].name} ({status})"
        if number is not None:
            await delete(session, number)
        raise SubscriptionUseless(refusal)

    async def delete(self) -> None:
        await delete(self._session, self._number)

    async def listen(self, deliver: Callable[[Message], None]) -> None:
        """Deliver messages until the connection fails. After a reconnection, call it again."""
        self._answers, self._asking = asyncio.Queue(), _WAITING_REQUESTS
        for _ in range(_WAITING_REQUESTS):
            self._ask()
        early: list[_Published] = []  # those that came while we waited for an older one
        while True:
            published = early.pop(0) if early else await self._next()
            ahead = (published.message.SequenceNumber - self._expected) % _LAST_SEQUENCE
            if ahead > _LAST_SEQUENCE // 2:  # we have it already
                continue
            for _ in range(ahead):
                missed = await self._missed(early)
                deliver(self._accept(_Published(missed, published.arrival, more=True)))
            deliver(self._accept(published))

    def _ask(self) -> None:
        request = ua.PublishRequest()
        request.Parameters.SubscriptionAcknowledgements = [
            ua.SubscriptionAcknowledgement(self._number, sequence)
            for sequence in self._to_acknowledge
        ]
        self._to_acknowledge, answers = [], self._answers
        try:
            answer = self._session.send(request)
        except FAILURES as error:  # it takes its turn: what arrived before the cut is still good
            answer = asyncio.get_running_loop().create_future()
            answer.set_exception(error)
            answer.exception()  # or asyncio logs it, if another failure is raised first
        # The queue needs no bound: a new request goes out only when an answer has been taken.
        answer.add_done_callback(lambda _: answers.put_nowait((answer, time.monotonic())))

    async def _next(self) -> _Published:
        """The next message in the order of arrival."""
        while True:
            answer, arrival = await self._answers.get()
            try:
                response = decode(answer.result(), ua.PublishResponse)
            except ua.UaStatusCodeError as error:
                await self._after_refusal(error)
                continue
            self._ask()
            result, message = response.Parameters, response.Parameters.NotificationMessage
            if values.seconds(message.PublishTime) is None:  # node-opcua leaves it out
                message.PublishTime = response.ResponseHeader.Timestamp
            if result.SubscriptionId == self._number:
                return _Published(message, arrival, result.MoreNotifications)

    async def _after_refusal(self, error: ua.UaStatusCodeError) -> None:
        name = status_name(error)
        if name in _GONE:
            raise SubscriptionLost("the server has dropped the subscription.") from None
        if name not in ("BadTooManyPublishRequests", "BadTimeout"):
            if not _is_refusal(self._session, error):
                raise error
            if self._expected == 1:
                raise SubscriptionUseless(f"The server refuses to publish ({name})")
            raise SubscriptionLost(f"a message of the subscription was lost ({name}).")
        if name == "BadTooManyPublishRequests" and self._asking > 1:
            self._asking -= 1
            return
        await asyncio.sleep(min(self.granted.publishing, _SLOWEST_PUBLISHING))
        self._ask()

    async def _missed(self, early: list[_Published]) -> ua.NotificationMessage:
        """The message that is due, when a later one is here: lost in a cut, or only overtaken."""

        def is_due(message: ua.NotificationMessage) -> bool:
            return message.SequenceNumber == self._expected and bool(message.NotificationData)

        def among_early() -> ua.NotificationMessage | None:
            return next((found.message for found in early if is_due(found.message)), None)

        if message := among_early():
            return message
        request = ua.RepublishRequest()
        request.Parameters.SubscriptionId = self._number
        request.Parameters.RetransmitSequenceNumber = self._expected
        with suppress(ua.UaStatusCodeError):  # many servers cannot republish
            response = await self._session.request(request, ua.RepublishResponse)
            if is_due(response.NotificationMessage):
                return response.NotificationMessage
        with suppress(TimeoutError):
            async with asyncio.timeout(_OVERTAKING):
                while not (message := among_early()):
                    early.append(await self._next())
                return message
        # Only changes are sent, so without this message any held value may be wrong.
        raise SubscriptionLost("the server no longer has a message that did not arrive.")

    def _accept(self, published: _Published) -> Message:
        message, notifications = published.message, []
        for data in message.NotificationData or ():
            if isinstance(data, ua.StatusChangeNotification):
                raise SubscriptionLost(f"the server ended the subscription: {data.Status.name}.")
            if isinstance(data, ua.DataChangeNotification):
                for change in data.MonitoredItems or ():
                    notifications += self._notifications(change.ClientHandle, change.Value)
        if message.NotificationData:  # a keep-alive only names the next number
            self._to_acknowledge.append(self._expected)
            self._expected = self._expected % _LAST_SEQUENCE + 1
        publish_time = values.seconds(message.PublishTime)
        return Message(notifications, publish_time, published.arrival, published.more)

    def _notifications(self, handle: int, data: ua.DataValue) -> list[Notification]:
        if not 1 <= handle <= len(self._tags):
            return []
        tag = self._tags[handle - 1]
        if values.is_missing(data):  # a program download, which is no cycle's value
            tag.check(data)
        if tag.layout and values.has_new_structure(data):
            raise SubscriptionLost(f"the structure that holds {tag.name} has changed.")
        return values.notifications(tag.numbers(data), data)


def _is_refusal(session: Session, error: ua.UaStatusCodeError) -> bool:
    """Whether the server said no to this service, while channel and session are sound."""
    is_general = status_name(error).startswith(("BadSession", "BadSecur", "BadShutdown"))
    return session.channel.is_open and not is_general


async def create(
    session: Session, interval: float, *, publishes: bool = True
) -> ua.CreateSubscriptionResult:
    keep_alive = max(2, round(_KEEP_ALIVE / interval))
    lifetime = max(3 * keep_alive, math.ceil(session.config.session_timeout / interval))
    request = ua.CreateSubscriptionRequest()
    request.Parameters = ua.CreateSubscriptionParameters(
        RequestedPublishingInterval=interval * 1000,
        RequestedLifetimeCount=min(lifetime, _LAST_SEQUENCE),
        RequestedMaxKeepAliveCount=keep_alive,
        PublishingEnabled=publishes,
    )
    return (await session.request(request, ua.CreateSubscriptionResponse)).Parameters


async def delete(session: Session, number: int) -> None:
    request = ua.DeleteSubscriptionsRequest()
    request.Parameters.SubscriptionIds = [number]
    with suppress(ua.UaStatusCodeError):
        await session.request(request, ua.DeleteSubscriptionsResponse)


async def monitor(
    session: Session,
    subscription: int,
    nodes: Sequence[ua.NodeId],
    *,
    sampling: float,
    queue_size: int = _QUEUE_SIZE,
) -> list[ua.MonitoredItemCreateResult]:
    async def ask(part: Sequence[ua.MonitoredItemCreateRequest]) -> Any:
        request = ua.CreateMonitoredItemsRequest()
        request.Parameters.SubscriptionId = subscription
        request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Both
        request.Parameters.ItemsToCreate = list(part)
        patience = session.config.connect_timeout
        return (await session.request(request, ua.CreateMonitoredItemsResponse, patience)).Results

    items = [
        ua.MonitoredItemCreateRequest(
            ItemToMonitor=ua.ReadValueId(node, ua.AttributeIds.Value),
            MonitoringMode=ua.MonitoringMode.Reporting,
            RequestedParameters=ua.MonitoringParameters(
                ClientHandle=handle,
                SamplingInterval=sampling * 1000,
                QueueSize=queue_size,
                DiscardOldest=True,
            ),
        )
        for handle, node in enumerate(nodes, 1)
    ]
    return await session.in_parts(
        "MaxMonitoredItemsPerCall", items, ask, lambda why: ua.MonitoredItemCreateResult(why)
    )
