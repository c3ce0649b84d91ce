"""Read and write an array: whole where the server allows that, and otherwise by index ranges."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from asyncua import ua

from kalpha.devices.opcua import values
from kalpha.devices.opcua.failures import TOO_LARGE, status_name
from kalpha.devices.opcua.session import Session

Result = TypeVar("Result")

# Elements in a range. The first fit the smallest message that the standard allows, of 8 kB.
_FIRST_PART, _SMALLEST_PART = 960, 15
# What a server that has no index ranges may answer.
_NO_RANGES = ("BadIndexRange", "BadNotSupported", "BadWriteNotSupported", "BadNotImplemented")


class ArrayAccess:
    """It remembers the size of range that works. The PLC may run between two ranges."""

    def __init__(self, session: Session, reconnect: Callable[[], Awaitable[None]]) -> None:
        """`reconnect` is for a server that hangs up on a message that is too large."""
        self._session, self._reconnect = session, reconnect
        self._part: int | None = None

    async def read(self, node: ua.NodeId) -> ua.DataValue:
        try:
            return await self._at_a_size_that_fits(lambda: self._read(node))
        except ua.UaStatusCodeError as error:
            if status_name(error) not in TOO_LARGE:
                raise
            return ua.DataValue(StatusCode=ua.StatusCode(error.code))

    async def write(self, node: ua.NodeId, numbers: Sequence[float]) -> None:
        await self._at_a_size_that_fits(lambda: self._write(node, numbers))

    async def _at_a_size_that_fits(self, attempt: Callable[[], Awaitable[Result]]) -> Result:
        while True:
            try:
                return await attempt()
            except ua.UaStatusCodeError as error:
                if self._part and status_name(error).startswith(_NO_RANGES):
                    self._part = None
                    raise ua.UaStatusCodeError(ua.StatusCodes.BadEncodingLimitsExceeded) from None
                if status_name(error) not in TOO_LARGE:
                    raise
                if self._part == _SMALLEST_PART:
                    self._part = None
                    raise
            self._part = self._part // 2 if self._part else _FIRST_PART
            if not self._session.is_open:
                await self._reconnect()

    async def _read(self, node: ua.NodeId) -> ua.DataValue:
        part, elements = self._part, list[object]()
        while True:
            span = _span(len(elements), part) if part else None
            (data,) = await self._session.read([node], index_range=span)
            status = "Good" if values.is_good(data) else data.StatusCode.name
            if elements and status.startswith("BadIndexRange"):  # the last range ended with it
                break
            if status in TOO_LARGE or (part and status.startswith(_NO_RANGES)):
                raise ua.UaStatusCodeError(values.status(data))
            found = values.content(data)
            if not (part and values.is_good(data) and isinstance(found, list)):
                return data
            elements, kind = elements + found, data.Value.VariantType
            if len(found) != part:
                break
        return ua.DataValue(ua.Variant(elements, kind))

    async def _write(self, node: ua.NodeId, numbers: Sequence[float]) -> None:
        size = self._part or len(numbers)
        for start in range(0, len(numbers), size):
            part = list(numbers[start : start + size])
            span = _span(start, len(part)) if self._part else None
            await self._session.write(node, ua.Variant(part, ua.VariantType.Double), span)


def _span(start: int, count: int) -> str:
    """OPC UA Part 4, 7.27: both ends belong to it, and they must differ."""
    return f"{start}:{start + count - 1}" if count > 1 else str(start)
