"""A secure channel over one TCP connection (OPC UA Part 6, 6.7 and 7.1).

asyncua encodes, signs and encrypts the chunks. Its own channel is not used: it holds responses
to the server's limits for requests, counts a key's lifetime on the server's clock, and never
answers a request whose response the server has aborted.
"""

import asyncio
import math
import os
import struct
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.common.connection import MessageChunk
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicy
from asyncua.ua import ua_binary

Response = TypeVar("Response")

_CHUNK_SIZE = 65535
_SMALLEST_CHUNK = 1024
_LARGEST_RESPONSE = 16 * 2**20
# Some servers refuse a count of 0, which stands for no limit. The standard's chunks have 8 kB.
_MOST_CHUNKS = _LARGEST_RESPONSE // 8192
_LONGEST_REASON = 200
_HEADER = struct.Struct("<3scI")  # the message's type, the chunk's type, and its size
_ACKNOWLEDGE = 0  # stands for the request id that Hello does not have
_LAST_NUMBER = 2**32 - 1
_WRAPS_FROM = _LAST_NUMBER - 1024
_LIFETIME = 3600.0
_SHORTEST_LIFETIME = 1.0
# Keys are renewed half way through their lifetime, and accepted for a quarter beyond it.
_RENEW_AT, _ACCEPT_UNTIL = 0.5, 1.25
# The network stack accepts a connection, however busy the PLC is.
_TCP_TIMEOUT = 5.0


class NotOpcUa(ConnectionError):
    """What came back is not the protocol, or does not pass its checks."""


class _Keys(NamedTuple):
    token: int
    policy: SecurityPolicy
    expires: float
    """On our steady clock: the server's may be hours off."""


class Channel(asyncio.Protocol):
    def __init__(self, new_policy: Callable[[], SecurityPolicy], patience: float) -> None:
        """`patience` is the wait for answers that need RSA, which takes a small PLC seconds."""
        self.chunk_size = _CHUNK_SIZE
        self.largest_request = self.most_chunks = math.inf
        """Like `chunk_size`, these limit requests alone."""
        self.policy = new_policy()
        self._new_policy, self._patience = new_policy, patience
        self._transport: asyncio.Transport | None = None
        self._failure: Exception = ConnectionError("the connection is not open")
        self._unread = bytearray()
        self._waiting: dict[int, asyncio.Future[bytes]] = {}
        self._parts: dict[int, bytearray] = {}
        self._id = self._last_request = self._last_sent = 0
        self._last_received: int | None = None
        self._keys: list[_Keys] = []  # the newest last
        self._nonce: bytes | None = None  # ours, while the server works on new keys
        self._lifetime = _LIFETIME
        self._renewing: asyncio.Task[None] | None = None

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    async def connect(self, url: str) -> None:
        address, loop = urlsplit(url), asyncio.get_running_loop()
        async with asyncio.timeout(min(self._patience, _TCP_TIMEOUT)):
            await loop.create_connection(lambda: self, address.hostname or "", address.port or 0)

    async def hello(self, url: str) -> None:
        hello = ua.Hello(
            ReceiveBufferSize=_CHUNK_SIZE,
            SendBufferSize=_CHUNK_SIZE,
            MaxMessageSize=_LARGEST_RESPONSE,
            MaxChunkCount=_MOST_CHUNKS,
            EndpointUrl=url,
        )
        answer = self._write(_ACKNOWLEDGE, ua_binary.uatcp_to_binary(ua.MessageType.Hello, hello))
        async with asyncio.timeout(self._patience):
            granted = ua_binary.struct_from_binary(ua.Acknowledge, Buffer(await answer))
        self.chunk_size = max(min(granted.ReceiveBufferSize, _CHUNK_SIZE), _SMALLEST_CHUNK)
        self.largest_request = granted.MaxMessageSize or math.inf
        self.most_chunks = granted.MaxChunkCount or math.inf

    async def open(self) -> None:
        """Agree on keys. From then on they are renewed when due."""
        await self._get_keys(ua.SecurityTokenRequestType.Issue)
        self._renewing = asyncio.create_task(self._renew())

    def send(self, request: Any, timeout: float | None = None) -> asyncio.Future[bytes]:
        """The response, for `decode`. Futures finish in the order in which responses arrive."""
        request.RequestHeader.TimeoutHint = min(round(1000 * (timeout or 0)), _LAST_NUMBER)
        return self._send(request, ua.MessageType.SecureMessage)

    async def request(self, request: object, kind: type[Response], timeout: float) -> Response:
        if self._nonce is not None:  # it waits behind the new keys
            timeout = max(timeout, self._patience)
        async with asyncio.timeout(timeout):
            return decode(await self.send(request, timeout), kind)

    def close(self) -> None:
        """Take leave, so that the server need not wait for the channel to expire."""
        if self._transport and self._keys:
            self._send(ua.CloseSecureChannelRequest(), ua.MessageType.SecureClose)
        self.abort(ConnectionError("the connection is closed"))

    def abort(self, cause: Exception) -> None:
        """Give up the socket. Each request, waiting or yet to come, fails with the first cause."""
        if self._transport is None:
            return
        self._transport.abort()
        self._transport, self._failure = None, cause
        if self._renewing:
            self._renewing.cancel()
        for answer in self._waiting.values():
            if not answer.done():
                answer.set_exception(cause)

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def connection_lost(self, error: Exception | None) -> None:
        self.abort(error or ConnectionError("the server closed it"))

    def data_received(self, data: bytes) -> None:
        self._unread += data
        try:
            while self._transport and len(self._unread) >= _HEADER.size:
                kind, _, size = _HEADER.unpack_from(self._unread)
                if kind not in (b"ACK", b"ERR", b"OPN", b"MSG"):
                    raise NotOpcUa("what answers there is not an OPC UA server")
                if not _HEADER.size < size <= _LARGEST_RESPONSE:
                    raise NotOpcUa(f"the server sent a chunk of {size} bytes")
                if len(self._unread) < size:
                    return
                chunk = bytes(self._unread[:size])
                del self._unread[:size]
                self._receive(Buffer(chunk))
        except (NotOpcUa, ua.UaStatusCodeError) as error:
            self.abort(error)
        except Exception:  # the decoders and ciphers raise errors of many kinds
            self.abort(NotOpcUa("a message from the server cannot be decrypted or verified"))

    async def _get_keys(self, reason: ua.SecurityTokenRequestType) -> None:
        self._nonce = os.urandom(self.policy.secure_channel_nonce_length)
        request = ua.OpenSecureChannelRequest()
        request.Parameters = ua.OpenSecureChannelParameters(
            RequestType=reason,
            SecurityMode=self.policy.Mode,
            ClientNonce=self._nonce,
            RequestedLifetime=round(1000 * _LIFETIME),
        )
        async with asyncio.timeout(self._patience):
            await self._send(request, ua.MessageType.SecureOpen)

    async def _renew(self) -> None:
        try:
            while True:
                await asyncio.sleep(_RENEW_AT * self._lifetime)
                await self._get_keys(ua.SecurityTokenRequestType.Renew)
        except (OSError, ua.UaError) as error:
            self.abort(error)

    def _take_keys(self, body: bytes) -> None:
        """At once, since the very next chunk may use them."""
        result = decode(body, ua.OpenSecureChannelResponse).Parameters
        token, theirs, ours = result.SecurityToken, result.ServerNonce or b"", self._nonce
        if ours is None or len(theirs) < len(ours):
            raise NotOpcUa("the server's half of the keys is unasked for or too short")
        self._lifetime = max(token.RevisedLifetime / 1000 or _LIFETIME, _SHORTEST_LIFETIME)
        policy = self._new_policy()
        policy.make_local_symmetric_key(theirs, ours)
        policy.make_remote_symmetric_key(ours, theirs, token.RevisedLifetime)
        now = time.monotonic()
        self._keys = [keys for keys in self._keys if keys.expires > now]
        self._keys.append(_Keys(token.TokenId, policy, now + _ACCEPT_UNTIL * self._lifetime))
        self._id, self._nonce = token.ChannelId, None

    def _send(self, request: Any, kind: bytes) -> asyncio.Future[bytes]:
        if self._transport is None:
            raise self._failure
        self._last_request = number = self._last_request % _LAST_NUMBER + 1
        request.RequestHeader.RequestHandle = number
        body = ua_binary.struct_to_binary(request)
        if kind == ua.MessageType.SecureOpen:
            policy, token = self.policy, 0
        else:
            policy, token = self._keys[-1].policy, self._keys[-1].token
        chunks = MessageChunk.message_to_chunks(
            policy, body, self.chunk_size, kind, self._id, number, token
        )
        if len(body) > self.largest_request or len(chunks) > self.most_chunks:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadRequestTooLarge)
        for chunk in chunks:
            self._last_sent = 1 if self._last_sent > _WRAPS_FROM else self._last_sent + 1
            chunk.SequenceHeader.SequenceNumber = self._last_sent
        return self._write(number, b"".join(chunk.to_binary() for chunk in chunks))

    def _write(self, number: int, data: bytes) -> asyncio.Future[bytes]:
        if self._transport is None:
            raise self._failure

        def forget(answer: asyncio.Future[bytes]) -> None:
            del self._waiting[number]
            if not answer.cancelled():
                answer.exception()  # or asyncio logs those that nobody waits for any more

        self._waiting[number] = answer = asyncio.get_running_loop().create_future()
        answer.add_done_callback(forget)
        self._transport.write(data)
        return answer

    def _receive(self, data: Buffer) -> None:
        header = ua_binary.header_from_binary(data)
        if header.MessageType == ua.MessageType.Error:
            raise _error(bytes(data))
        if header.MessageType == ua.MessageType.Acknowledge:
            self._answer(_ACKNOWLEDGE, bytes(data))
            return
        opens = header.MessageType == ua.MessageType.SecureOpen
        policy = self.policy if opens else self._policy_for(header, data)
        chunk = MessageChunk.from_header_and_body(policy, header, data)
        self._check_order(chunk.SequenceHeader.SequenceNumber)
        number = chunk.SequenceHeader.RequestId
        body = self._parts.pop(number, bytearray())
        body += chunk.Body
        if header.ChunkType == ua.ChunkType.Abort:
            self._answer(number, _error(chunk.Body))
        elif header.ChunkType == ua.ChunkType.Intermediate:
            self._parts[number] = body
            if sum(map(len, self._parts.values())) > _LARGEST_RESPONSE:
                raise ua.UaStatusCodeError(ua.StatusCodes.BadResponseTooLarge)
        else:
            if opens:
                self._take_keys(bytes(body))
            self._answer(number, bytes(body))

    def _policy_for(self, header: ua.Header, data: Buffer) -> SecurityPolicy:
        token = ua_binary.Primitives.UInt32.unpack(data.copy())
        for keys in reversed(self._keys):
            if keys.token == token and header.ChannelId == self._id:
                if keys is not self._keys[-1] and time.monotonic() > keys.expires:
                    break
                return keys.policy
        raise NotOpcUa("the server used keys that are unknown or have expired")

    def _check_order(self, number: int) -> None:
        last, self._last_received = self._last_received, number
        if last is not None and number != last + 1 and not (last >= _WRAPS_FROM and number < 1024):
            raise NotOpcUa("a message from the server is missing or came twice")

    def _answer(self, number: int, outcome: bytes | Exception) -> None:
        answer = self._waiting.get(number)
        if answer is None or answer.done():  # its request has been given up
            return
        if isinstance(outcome, Exception):
            answer.set_exception(outcome)
        else:
            answer.set_result(outcome)


def decode(body: bytes, kind: type[Response]) -> Response:
    """A response of this kind. A fault, or a Bad result of the whole service, is raised."""
    try:
        start = Buffer(body)
        ua_binary.nodeid_from_binary(start)
        ua_binary.struct_from_binary(ua.ResponseHeader, start).ServiceResult.check()
        response: Response = ua_binary.struct_from_binary(kind, Buffer(body))
    except ua.UaStatusCodeError:
        raise
    except Exception:  # the decoders raise errors of many kinds
        raise ua.UaStatusCodeError(ua.StatusCodes.BadDecodingError) from None
    return response


def _error(body: bytes) -> Exception:
    """Of an ERR message or an aborted chunk. The server's own reason, if any, is its note."""
    code, length = struct.unpack_from("<Ii", body.ljust(8, b"\0"))
    error: Exception = ua.UaStatusCodeError(code)
    if ua.StatusCode(code).is_good():
        error = NotOpcUa("the server reported an error without a code. Look in the PLC's log")
    if length > 0:
        error.add_note(body[8 : 8 + min(length, _LONGEST_REASON)].decode(errors="replace"))
    return error
