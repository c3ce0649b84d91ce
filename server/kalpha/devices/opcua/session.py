"""An OPC UA session that can be taken up again after its socket is gone.

asyncua's client is not used: its reconnection deletes a subscription that survived, with all
that it queued.
"""

import asyncio
import logging
import struct
import time
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from asyncua import ua

from kalpha.config.opcua import OpcUaConfig
from kalpha.devices.opcua import values
from kalpha.devices.opcua.channel import Channel, Response
from kalpha.devices.opcua.endpoints import Endpoint
from kalpha.devices.opcua.failures import FAILURES, TOO_LARGE, NoAnswer, explain, status_name
from kalpha.devices.opcua.handshake import Handshake
from kalpha.errors import KalphaError, suggest

Item = TypeVar("Item")
Result = TypeVar("Result")

NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
# Stands for a namespace's URI that is null. Existing configurations may have "nsu=None".
NO_URI = "None"

_OPERATION_LIMITS = ("MaxNodesPerRead", "MaxNodesPerBrowse", "MaxMonitoredItemsPerCall")

# It logs what it cannot decode, and the link says each thing once in its own words.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


class Session:
    def __init__(self, config: OpcUaConfig, data_dir: Path) -> None:
        self.config = config
        self.handshake = Handshake(config, data_dir)
        self.number = 0
        """Counts the sessions made. It stays the same when one is taken up again."""
        self.limits: dict[str, int] = {}
        """The most operations in one request, as the server states them or has shown them."""
        self._active: Channel | None = None
        self._timeout = config.request_timeout
        self._heard = 0.0
        self._limits_read_in = 0

    async def __aenter__(self) -> Self:
        """For a command, which can wait for a slow server. Failures come as `KalphaError`s."""
        self._timeout = max(self.config.connect_timeout, self.config.request_timeout)
        try:
            await self.connect()
        except FAILURES as error:
            await self.__aexit__(None, error, None)
        return self

    async def __aexit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        await self.close()
        if error and isinstance(error, FAILURES):
            raise KalphaError(f"{self.config.endpoint}: {explain(error)}") from None

    @property
    def is_open(self) -> bool:
        return self._active is not None and self._active.is_open

    @property
    def channel(self) -> Channel:
        """There is none until ActivateSession has answered, so no request can go out before."""
        if self._active is None:
            raise ConnectionError("there is no session")
        return self._active

    async def connect(self) -> None:
        """Take up the old session if the server still has it, or else open a new one."""
        self.drop()
        try:
            if not await self._resume():
                self.number += 1
                await self.handshake.create()
                self._heard = time.monotonic()
                await self.handshake.activate()
        except Exception as error:  # of any kind, since it comes of what a server has sent
            failure = self.handshake.failure(error)
            if isinstance(error, OSError):
                self.drop()
            else:
                await self.close()  # or each refused login would use up one of the sessions
            raise failure from None
        self._active, self._heard = self.handshake.channel, time.monotonic()
        if self._limits_read_in != self.number:
            await self._read_limits()

    async def discover(self) -> list[Endpoint]:
        """The server's endpoints, without a session."""
        try:
            return await self.handshake.discover()
        except Exception as error:
            raise self.handshake.failure(error) from None

    def drop(self) -> None:
        """Give up the socket, and keep the session for `connect`."""
        self._active = None
        self.handshake.drop()

    async def close(self) -> None:
        self._active = None
        await self.handshake.close()

    def send(self, request: Any) -> asyncio.Future[bytes]:
        """For a request that the server may hold for any time. See `Channel.send`."""
        return self.channel.send(self._with_token(request))

    async def request(
        self, request: Any, kind: type[Response], timeout: float | None = None
    ) -> Response:
        """`timeout` is for a request that may take longer than others."""
        timeout = max(timeout or 0, self._timeout)
        try:
            response = await self.channel.request(self._with_token(request), kind, timeout)
        except TimeoutError:
            raise NoAnswer(request, timeout) from None
        self._heard = time.monotonic()
        return response

    async def in_parts(
        self,
        limit: str,
        items: Sequence[Item],
        ask: Callable[[Sequence[Item]], Awaitable[Sequence[Result] | None]],
        refusal: Callable[[ua.StatusCode], Result],
    ) -> list[Result]:
        """A result for each item, by as few requests as the server's limits allow.

        A request that is refused as too large is halved. An item that is too large alone gets
        the result of `refusal`, and does not fail the others.
        """
        results: list[Result] = []
        size = self.limits.get(limit, len(items))
        while part := items[len(results) : len(results) + size]:
            try:
                answered = await ask(part) or ()
            except ua.UaStatusCodeError as error:
                too_many = status_name(error) == "BadTooManyOperations" and len(part) > 1
                if not (too_many or status_name(error) in (*TOO_LARGE, "BadDecodingError")):
                    raise
                if len(part) > 1:
                    size = len(part) // 2
                    if too_many:
                        self.limits[limit] = size
                    continue
                if not self.is_open:
                    raise
                answered = [refusal(ua.StatusCode(error.code))]
            if len(answered) != len(part):
                raise ua.UaError(f"{len(answered)} of {len(part)} questions")
            results += answered
        return results

    async def read(
        self,
        nodes: Sequence[ua.NodeId],
        attribute: ua.AttributeIds = ua.AttributeIds.Value,
        index_range: str | None = None,
    ) -> list[ua.DataValue]:
        async def ask(part: Sequence[ua.NodeId]) -> Any:
            request = ua.ReadRequest()
            request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Neither
            request.Parameters.NodesToRead = [
                ua.ReadValueId(node, attribute, index_range) for node in part
            ]
            return (await self.request(request, ua.ReadResponse)).Results

        return await self.in_parts(
            "MaxNodesPerRead", nodes, ask, lambda status: ua.DataValue(StatusCode=status)
        )

    async def write(
        self, node: ua.NodeId, value: ua.Variant, index_range: str | None = None
    ) -> None:
        """A Bad result is raised. A Good one may only mean that the write is under way."""
        request = ua.WriteRequest()
        # An S7 refuses a value that comes with a status or a timestamp.
        data = ua.DataValue(value, StatusCode=None)
        request.Parameters.NodesToWrite = [
            ua.WriteValue(node, ua.AttributeIds.Value, index_range, data)
        ]
        results = (await self.request(request, ua.WriteResponse)).Results
        (results or [ua.StatusCode(ua.StatusCodes.BadUnknownResponse)])[0].check()

    async def namespaces(self) -> list[str]:
        return namespaces_in(values.content((await self.read([NAMESPACES]))[0]))

    async def _resume(self) -> bool:
        ticket = self.handshake.ticket
        if ticket and ticket.endpoint and time.monotonic() - self._heard < ticket.timeout:
            with suppress(ua.UaStatusCodeError):
                await self.handshake.reopen()
                await self.handshake.activate()
                return True
        await self.close()
        return False

    async def _read_limits(self) -> None:
        self.limits = {}
        with suppress(ua.UaStatusCodeError):  # a server need not have them
            nodes = [capability(f"OperationLimits_{name}") for name in _OPERATION_LIMITS]
            for name, data in zip(_OPERATION_LIMITS, await self.read(nodes), strict=True):
                if 1 <= (stated := values.number(data)) < 2**32:
                    self.limits[name] = int(stated)
        self._limits_read_in = self.number

    def _with_token(self, request: Any) -> Any:
        assert self.handshake.ticket, "there is one while the session is active"
        request.RequestHeader.AuthenticationToken = self.handshake.ticket.token
        return request


def namespaces_in(table: object) -> list[str]:
    uris = table if isinstance(table, list) else []
    return [NO_URI if uri is None else str(uri) for uri in uris]


def capability(name: str) -> ua.NodeId:
    return ua.NodeId(getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}"))


async def together(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run jobs until one fails, and raise its error alone.

    A `TaskGroup` would raise that error in place of a cancellation that comes at the same moment.
    """
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
    finally:
        for task in tasks:
            task.cancel()
        outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    errors = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    ours = [error for error in errors if not isinstance(error, FAILURES)]
    if errors:  # a fault of ours is never hidden behind one of the link
        raise (ours or errors)[0]


def resolve(text: str, namespaces: Sequence[str]) -> ua.NodeId:
    """A node id with its namespace's present index, which a program download can move."""
    try:
        node = ua.NodeId.from_string(text)
        uri = node.NamespaceUri if isinstance(node, ua.ExpandedNodeId) else None
        index = node.NamespaceIndex
        if uri is not None:
            uri = uri.replace("%3B", ";")
            if uri not in namespaces:
                fix = suggest(uri, namespaces, f"It has {', '.join(namespaces)}.")
                raise KalphaError(f"the server has no namespace {uri!r}. {fix}")
            index = namespaces.index(uri)
        node = ua.NodeId(node.Identifier, index, node.NodeIdType)
        node.to_binary()  # an index or a number may be too large for its field
    except (ua.UaError, struct.error):
        raise KalphaError(f"{text!r} is not a node id.") from None
    return node
