"""What an OPC UA value is worth: its number, its status and its timestamps."""

import math
from collections.abc import Mapping
from datetime import datetime

from asyncua import ua

from kalpha.devices.opcua.stamping import Notification

_NOT_GOOD = 0xC0000000
_OVERFLOW = 0x480
_STRUCTURE_CHANGED = 0x8000
_CODE = 0xFFFF0000
_GOOD_OVERLOAD = 0x002F0000  # Siemens: sampling has slowed down, and values were missed
_MISSING_NODE = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)


def status(data: ua.DataValue) -> int:
    return int(data.StatusCode.value) if data.StatusCode else 0


def is_good(data: ua.DataValue) -> bool:
    return not status(data) & _NOT_GOOD


def has_new_structure(data: ua.DataValue) -> bool:
    return bool(status(data) & _STRUCTURE_CHANGED)


def is_missing(data: ua.DataValue) -> bool:
    return status(data) & _CODE in _MISSING_NODE


def content(data: ua.DataValue) -> object:
    return data.Value.Value if data.Value else None


def number(data: ua.DataValue) -> float:
    """NaN unless it is a number with Good status: Bad and Uncertain values can carry one too."""
    value = content(data)
    if not is_good(data) or not isinstance(value, int | float):
        return math.nan
    return float(value)


def seconds(moment: datetime | None) -> float | None:
    """None for a timestamp that is missing, or at either end of OPC UA's calendar."""
    return moment.timestamp() if moment and 1601 < moment.year < 9999 else None


def notifications(numbers: Mapping[int, float], data: ua.DataValue) -> list[Notification]:
    """One for each item's number in this value."""
    code = status(data)
    overflow = code & _OVERFLOW == _OVERFLOW or code & _CODE == _GOOD_OVERLOAD
    source_time, server_time = seconds(data.SourceTimestamp), seconds(data.ServerTimestamp)
    return [
        Notification(item, value, source_time, server_time, overflow)
        for item, value in numbers.items()
    ]
