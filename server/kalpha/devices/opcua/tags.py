"""Which nodes hold a rig's signals, and the signals' numbers in those nodes' values."""

import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from asyncua import ua

from kalpha.config.opcua import Place
from kalpha.config.schema import RigConfig
from kalpha.devices.opcua import structures, values
from kalpha.devices.opcua.datatypes import DataTypes
from kalpha.devices.opcua.failures import TOO_LARGE
from kalpha.devices.opcua.session import Session, resolve
from kalpha.errors import KalphaError

Read = Callable[[Sequence[ua.NodeId]], Awaitable[list[ua.DataValue]]]


class _Member(NamedTuple):
    item: int
    name: str
    place: Place


@dataclass
class Tag:
    """One node, with all the signals in it."""

    node: ua.NodeId
    members: list[_Member] = field(default_factory=list)
    layout: structures.Layout | None = None

    @property
    def name(self) -> str:
        return self.members[0].name

    def check(self, data: ua.DataValue) -> None:
        check_node(self.name, self.members[0].place.node or "", data)

    def numbers(self, data: ua.DataValue) -> dict[int, float]:
        """By item. They are NaN unless the status is Good: Bad values can carry numbers too."""
        if not values.is_good(data):
            return {member.item: math.nan for member in self.members}
        numbers, member = {}, self.members[0]
        try:
            value = structures.unpack(values.content(data), self.layout)
            for member in self.members:
                numbers[member.item] = structures.pick(
                    value, member.place.index, member.place.field
                )
        except structures.Unfit as error:
            end = "" if str(error).endswith("?") else "."
            raise KalphaError(f"{member.name}: {member.place.node} {error}{end}") from None
        return numbers


@dataclass
class Tags:
    """Items are the signals in the rig's order, and then the counter if there is one."""

    tags: list[Tag]
    names: list[str]
    """Of the items."""
    namespaces: list[str]

    @classmethod
    async def find(cls, session: Session, rig: RigConfig, read: Read) -> Self:
        """As the PLC's present program has them. A signal that cannot be read is an error."""
        places, namespaces = places_of(rig), await session.namespaces()
        found = cls(_by_node(places, namespaces), list(places), namespaces)
        types, contents = DataTypes(session, namespaces), await read(found.nodes)
        for tag, data in zip(found.tags, contents, strict=True):
            if any(member.place.field for member in tag.members):
                tag.layout = await types.layout_of(tag.node, values.content(data))
        found.row(contents)
        return found

    @property
    def nodes(self) -> list[ua.NodeId]:
        return [tag.node for tag in self.tags]

    def row(self, contents: Sequence[ua.DataValue]) -> list[float]:
        """Each item's number, from a read of `nodes`."""
        numbers: dict[int, float] = {}
        for tag, data in zip(self.tags, contents, strict=True):
            tag.check(data)
            numbers |= tag.numbers(data)
        return [numbers[item] for item in range(len(self.names))]


def places_of(rig: RigConfig) -> dict[str, Place]:
    places: dict[str, Place] = dict(rig.measured)
    if rig.opcua and rig.opcua.counter:
        places["opcua.counter"] = rig.opcua.counter
    return places


def check_node(name: str, text: str, data: ua.DataValue) -> None:
    """Raise if a read says that the node is of no use, and not only that its value is bad."""
    if values.is_good(data):
        return
    status = data.StatusCode.name
    if values.is_missing(data):
        raise KalphaError(
            f"{name}: the server has no node {text}. `kalpha browse` lists its nodes; during a "
            "program download they are gone for a while."
        )
    if status in ("BadUserAccessDenied", "BadNotReadable"):
        raise KalphaError(f"{name}: {text} may not be read. Allow it for this user on the PLC.")
    if status == "BadAttributeIdInvalid":
        raise KalphaError(f"{name}: {text} is not a variable. `kalpha browse` lists the variables.")
    if status in TOO_LARGE:
        raise KalphaError(
            f"{name}: {text} is too large for the server to send ({status}). Make it smaller, or "
            "raise the server's limit."
        )


def _by_node(places: Mapping[str, Place], namespaces: Sequence[str]) -> list[Tag]:
    tags: dict[str, Tag] = {}
    for item, (name, place) in enumerate(places.items()):
        node = resolve(place.node or "", namespaces)
        tags.setdefault(node.to_string(), Tag(node)).members.append(_Member(item, name, place))
    # The counter's node comes last, so that every tag has a value before the first cycle.
    return sorted(tags.values(), key=lambda tag: tag.members[-1].item)
