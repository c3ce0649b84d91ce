"""A PLC's arrays and structures as lists and dicts, and the numbers in them. No I/O is here.

The encoding is that of OPC UA Part 6, 5.2.5 to 5.2.8.
"""

import dataclasses
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, unpack_uatype, unpack_uatype_array

from kalpha.errors import suggest

Path = tuple[str | int, ...]
"""Names of fields and positions in arrays, from the outside in."""

_SUBSCRIPT = re.compile(r"\[(\d{1,9})\]")


class Unfit(ValueError):
    """A value is not what the configuration or the server's description says. It reads on from
    the node's id."""


class Field(NamedTuple):
    name: str
    kind: "ua.VariantType | Layout"
    dimensions: int = 0
    switch: int | None = None
    """Which bit of the structure's mask says that an optional field is there."""


@dataclass(eq=False)
class Layout:
    fields: list[Field] = field(default_factory=list)
    has_mask: bool = False
    is_union: bool = False


def unpack(value: Any, layout: Layout | None) -> object:
    """A node's value. An array of several dimensions becomes one list, row after row."""
    if isinstance(value, list):
        if value and isinstance(value[0], int | float):
            return value
        if value and isinstance(value[0], list):
            return unpack([element for row in value for element in row], layout)
        return [unpack(element, layout) for element in value]
    if isinstance(value, bytes):  # as many servers send an array of bytes
        return list(value)
    if isinstance(value, ua.Variant):
        return unpack(value.Value, layout)
    if isinstance(value, ua.ExtensionObject):
        return _decode(value.Body, layout) if value.Body and layout else value
    if type(value) in ua.typeid_by_extension_objects:  # asyncua decodes the standard's own
        parts = dataclasses.fields(value)
        return {part.name: unpack(getattr(value, part.name), None) for part in parts}
    return value


def pick(value: object, index: int | None, path: str | None) -> float:
    """The number at a signal's `index` and `field`, or NaN where an optional part is absent.

    `index` serves the first array on the way that has no subscript in the field, as "a[2].b" has.
    """
    rest = path or ""
    while value is not None:
        if isinstance(value, list):
            if subscript := _SUBSCRIPT.match(rest):
                position, rest = int(subscript[1]), rest[subscript.end() :].removeprefix(".")
            elif index is not None:
                position, index = index, None
            else:
                raise Unfit(f"holds a list of {len(value)}. Choose one with `index`, from 0")
            if position >= len(value):
                raise Unfit(f"has {len(value)} elements, and none at {position}. They count from 0")
            value = value[position]
        elif isinstance(value, dict):
            name = _first_name(rest, value)
            value, rest = value[name], rest.removeprefix(name).removeprefix(".")
        elif isinstance(value, ua.ExtensionObject) and rest:
            raise Unfit("holds a structure that the server does not describe. Name a member's node")
        elif isinstance(value, ua.ExtensionObject):
            raise Unfit("holds a structure. Choose a part with `field`; `kalpha browse` lists them")
        elif not isinstance(value, int | float):
            raise Unfit(f"holds a {type(value).__name__}. Name a node with one number")
        elif rest:
            raise Unfit(f"holds a number where the field {rest!r} should be. Correct `field`")
        elif index is not None:
            raise Unfit("holds no array. Remove `index`")
        else:
            return float(value)
    return math.nan


def parts(value: object, longest: float, path: Path = ()) -> Iterator[tuple[Path, object]]:
    """Each number within a value. An array that is longer than `longest` comes whole."""
    if isinstance(value, dict):
        for name, member in value.items():
            yield from parts(member, longest, (*path, name))
    elif isinstance(value, list) and len(value) <= longest:
        for position, element in enumerate(value):
            yield from parts(element, longest, (*path, position))
    elif path and isinstance(value, int | float | list):
        yield path, value


def spell(path: Path) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)


def keys_for(path: Path) -> tuple[int | None, str | None]:
    """The `index` and `field` by which `pick` finds this part."""
    positions = [step for step in path if isinstance(step, int)]
    if len(positions) == 1:
        names = tuple(step for step in path if isinstance(step, str))
        return positions[0], spell(names).removeprefix(".") or None
    return None, spell(path).removeprefix(".") or None


def _first_name(path: str, members: dict[str, object]) -> str:
    """The longest that fits, since a PLC's names may have dots of their own."""
    if path in members:
        return path
    if fitting := [name for name in members if path.startswith((f"{name}.", f"{name}["))]:
        return max(fitting, key=len)
    listing = f"It has {', '.join(members)}"
    if not path:
        raise Unfit(f"holds a structure. Choose a part with `field`. {listing}")
    wanted = re.split(r"[.\[]", path)[0]
    raise Unfit(f"has no field {wanted!r}. {suggest(wanted, members, listing)}")


def _decode(body: bytes, layout: Layout) -> dict[str, object]:
    data = Buffer(body)
    try:
        members = _structure(data, layout)
    except Exception:  # the decoders raise errors of many kinds
        members = None
    if members is None or len(data):
        raise Unfit("does not fit the server's description of its structure")
    return members


def _structure(data: Buffer, layout: Layout) -> dict[str, object]:
    choice = Primitives.UInt32.unpack(data) if layout.has_mask or layout.is_union else 0
    members: dict[str, object] = {}
    for number, member in enumerate(layout.fields, 1):
        if layout.is_union:
            present = number == choice
        else:
            present = member.switch is None or bool(choice >> member.switch & 1)
        members[member.name] = _member(data, member) if present else None
    return members


def _member(data: Buffer, member: Field) -> object:
    if not member.dimensions:
        return _single(data, member.kind)
    if member.dimensions == 1:
        length = Primitives.Int32.unpack(data)
    else:
        length = math.prod(unpack_uatype_array(ua.VariantType.Int32, data) or [0])
    if length > len(data):
        raise ValueError("more elements than bytes")
    return [_single(data, member.kind) for _ in range(length)]


def _single(data: Buffer, kind: "ua.VariantType | Layout") -> object:
    if isinstance(kind, Layout):
        return _structure(data, kind)
    return unpack(unpack_uatype(kind, data), None)
