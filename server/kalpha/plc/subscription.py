"""A subscription's messages, in order and without a hole, also across a broken socket."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

from asyncua import ua

from kalpha.errors import KalphaError
from kalpha.plc import values
from kalpha.plc.session import Session, together
from kalpha.plc.stamping import Notification

_QUEUE_SIZE = 2000
_SLOWEST_PUBLISHING = 0.1
_KEEP_ALIVE = 0.25
# Requests that wait at the server, so that it can publish on time over a slow network.
_WAITING_REQUESTS = 4
_LAST_SEQUENCE = 2**32 - 1
_GONE = (ua.StatusCodes.BadNoSubscription, ua.StatusCodes.BadSubscriptionIdInvalid)

_Answers = asyncio.Queue[tuple[ua.PublishResult, float]]


class SubscriptionLost(KalphaError):
    """The subscription cannot be trusted any more, and a new one is needed."""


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


class Subscription:
    def __init__(self, session: Session, number: int, granted: Granted) -> None:
        self.granted = granted
        self._session, self._number = session, number
        self._expected = 1
        self._to_acknowledge: list[int] = []

    @classmethod
    async def create(cls, session: Session, nodes: Mapping[str, ua.NodeId], cycle: float) -> Self:
        """Subscribe to every change. Items are numbered in the order of `nodes`."""
        interval = min(cycle, _SLOWEST_PUBLISHING)
        created = await _create(session, interval)
        publishing = created.RevisedPublishingInterval / 1000
        if publishing > 1.5 * interval:  # the counts were meant for a shorter interval
            delete = ua.DeleteSubscriptionsRequest()
            delete.Parameters.SubscriptionIds = [created.SubscriptionId]
            await session.request(delete, ua.DeleteSubscriptionsResponse)
            created = await _create(session, publishing)
        request = ua.CreateMonitoredItemsRequest()
        request.Parameters.SubscriptionId = created.SubscriptionId
        request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Both
        request.Parameters.ItemsToCreate = [_item(*pair) for pair in enumerate(nodes.values())]
        results = (await session.request(request, ua.CreateMonitoredItemsResponse)).Results
        for name, result in zip(nodes, results, strict=True):
            if not result.StatusCode.is_good():
                raise KalphaError(f"the server will not report {name}: {result.StatusCode.name}.")
        granted = Granted(
            sampling=max(result.RevisedSamplingInterval for result in results) / 1000,
            publishing=publishing,
            queue_size=min(max(result.RevisedQueueSize, 1) for result in results),
        )
        return cls(session, created.SubscriptionId, granted)

    async def listen(self, deliver: Callable[[Message], None]) -> None:
        """Deliver messages until the connection fails. After a reconnection, call it again."""
        # Bounded by the number of requests: each waits until its answer has been taken.
        answers: _Answers = asyncio.Queue(1)
        requests = (self._ask(answers, spare=index > 0) for index in range(_WAITING_REQUESTS))
        await together(self._order(answers, deliver), *requests)

    async def _order(self, answers: _Answers, deliver: Callable[[Message], None]) -> None:
        while True:
            result, arrival = await answers.get()
            message = result.NotificationMessage
            ahead = (message.SequenceNumber - self._expected) % _LAST_SEQUENCE
            if result.SubscriptionId != self._number or ahead > _LAST_SEQUENCE // 2:
                continue
            for _ in range(ahead):
                deliver(self._accept(await self._republish(), arrival, more=True))
            deliver(self._accept(message, arrival, more=result.MoreNotifications))

    async def _ask(self, answers: _Answers, spare: bool) -> None:
        while True:
            request = ua.PublishRequest()
            request.Parameters.SubscriptionAcknowledgements = [
                ua.SubscriptionAcknowledgement(self._number, sequence)
                for sequence in self._to_acknowledge
            ]
            self._to_acknowledge = []
            try:
                response = await self._session.request(request, ua.PublishResponse, timeout=0)
            except ua.UaStatusCodeError as error:
                if error.code in _GONE:
                    raise SubscriptionLost("the server has dropped the subscription.") from None
                if error.code == ua.StatusCodes.BadTooManyPublishRequests:
                    if spare:
                        return
                elif error.code != ua.StatusCodes.BadTimeout:
                    raise
                await asyncio.sleep(self.granted.publishing)
            else:
                message = response.Parameters.NotificationMessage
                if values.seconds(message.PublishTime) is None:  # node-opcua leaves it out
                    message.PublishTime = response.ResponseHeader.Timestamp
                await answers.put((response.Parameters, time.monotonic()))

    async def _republish(self) -> ua.NotificationMessage:
        try:
            message = await self._session.client.uaclient.session.republish(
                self._number, self._expected
            )
        except ua.UaStatusCodeError:
            message = ua.NotificationMessage()
        if message.SequenceNumber != self._expected or not message.NotificationData:
            # Only changes are sent, so without this message any held value may be wrong.
            raise SubscriptionLost("the server no longer has a message that did not arrive.")
        return message

    def _accept(self, message: ua.NotificationMessage, arrival: float, more: bool) -> Message:
        notifications = []
        for data in message.NotificationData or ():
            if isinstance(data, ua.StatusChangeNotification):
                raise SubscriptionLost(f"the server ended the subscription: {data.Status.name}.")
            if isinstance(data, ua.DataChangeNotification):
                notifications += [
                    values.notification(item.ClientHandle - 1, item.Value)
                    for item in data.MonitoredItems or ()
                ]
        if message.NotificationData:  # a keep-alive only names the next number
            self._to_acknowledge.append(self._expected)
            self._expected = self._expected % _LAST_SEQUENCE + 1
        return Message(notifications, values.seconds(message.PublishTime), arrival, more)


async def _create(session: Session, interval: float) -> ua.CreateSubscriptionResult:
    keep_alive = max(2, round(_KEEP_ALIVE / interval))
    lifetime = max(3 * keep_alive, math.ceil(session.config.session_timeout / interval))
    request = ua.CreateSubscriptionRequest()
    request.Parameters = ua.CreateSubscriptionParameters(
        RequestedPublishingInterval=interval * 1000,
        RequestedLifetimeCount=lifetime,
        RequestedMaxKeepAliveCount=keep_alive,
        PublishingEnabled=True,
    )
    return (await session.request(request, ua.CreateSubscriptionResponse)).Parameters


def _item(index: int, node: ua.NodeId) -> ua.MonitoredItemCreateRequest:
    return ua.MonitoredItemCreateRequest(
        ItemToMonitor=ua.ReadValueId(node, ua.AttributeIds.Value),
        MonitoringMode=ua.MonitoringMode.Reporting,
        RequestedParameters=ua.MonitoringParameters(
            ClientHandle=index + 1,
            # 0 is "as fast as you can". Sampling at the cycle's own rate misses cycles unflagged.
            SamplingInterval=0,
            QueueSize=_QUEUE_SIZE,
            DiscardOldest=True,
        ),
    )
