"""Survey a PLC: its numbers, with their engineering units and descriptions."""

import asyncio
import math
import re
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from asyncua import ua

from kalpha.commissioning.proposal.survey import Survey, Tag
from kalpha.devices.opcua import references, structures, values
from kalpha.devices.opcua.browsing import Unlisted, Variable, index_warnings, variables
from kalpha.devices.opcua.datatypes import DataTypes
from kalpha.devices.opcua.gateways import WAKING, Waker
from kalpha.devices.opcua.identities import is_lasting
from kalpha.devices.opcua.session import Session, resolve
from kalpha.devices.opcua.tags import Read

MAX_TAGS = 5000
_INTEGERS = re.compile(r"U?Int(16|32|64)|S?Byte")
_NUMBERS = re.compile(rf"{_INTEGERS.pattern}|Float|Double|Boolean|Number")
_PROPERTIES = re.compile(r"/(EngineeringUnits|EURange|InstrumentRange|ValuePrecision)\b")
# For a server that gives a unit's code, of UN/CEFACT's Recommendation 20, and no symbol.
_CODES = {
    "CEL": "degC",
    "FAH": "degF",
    "KEL": "K",
    "BAR": "bar",
    "MBR": "mbar",
    "PAL": "Pa",
    "KPA": "kPa",
    "MPA": "MPa",
    "PS": "psi",
    "KGS": "kg/s",
    "E93": "kg/h",
    "F29": "g/s",
    "HTZ": "Hz",
    "RPM": "rpm",
    "M46": "rpm",
    "WTT": "W",
    "KWT": "kW",
    "MQH": "m^3/h",
    "L2": "L/min",
}
# Between the reads that show a counter's rate, in seconds.
_PAUSE = 0.6
_BATCH = 100
_NUMBERED = (ua.NodeIdType.TwoByte, ua.NodeIdType.FourByte, ua.NodeIdType.Numeric)


class _Source(NamedTuple):
    node: ua.NodeId
    variable: Variable
    layout: structures.Layout | None


class LivePlc:
    def __init__(self, session: Session, link: dict[str, str | bool]) -> None:
        self._session = session
        self._sources: dict[str, _Source] = {}
        self._read: Read = session.read
        self.survey = Survey(session.config.endpoint, {}, link)

    async def explore(self) -> None:
        session, namespaces = self._session, await self._session.namespaces()
        types = DataTypes(session, namespaces)
        async for found in variables(session, None, ""):
            if isinstance(found, Unlisted):
                self.survey.notes.append(f"The server would not list all below {found.path!r}.")
            elif len(self._sources) == MAX_TAGS:
                self.survey.notes.append(
                    f"Only the first {MAX_TAGS:,} variables are here. `kalpha browse` has more."
                )
                break
            elif _NUMBERS.fullmatch(found.type) and not _PROPERTIES.search(found.path):
                await self._add(found, resolve(found.node, namespaces), types)
        tags = list(self.survey.tags)
        for first in range(0, len(tags), _BATCH):
            await self._describe(tags[first : first + _BATCH], namespaces)
        await self.refresh(tags)
        await self._wake()
        await self._prefer_lasting_ids()
        await self._watch()
        ids = [source.variable.node for source in self._sources.values()]
        self.survey.notes += index_warnings(ids)
        if any(source.node.NodeIdType in _NUMBERED for source in self._sources.values()):
            self.survey.notes.append(
                "The server numbers its nodes, and a program download can renumber them. kalpha "
                "then stops learning. If the PLC can give its nodes names as ids, switch that on."
            )

    async def refresh(self, names: Iterable[str]) -> None:
        sources = {name: self._sources[name] for name in names if name in self._sources}
        nodes = list(dict.fromkeys(source.node for source in sources.values()))
        contents: dict[ua.NodeId, ua.DataValue] = {}
        for first in range(0, len(nodes), _BATCH):
            batch = nodes[first : first + _BATCH]
            contents.update(zip(batch, await self._read(batch), strict=True))
        for name, (node, variable, layout) in sources.items():
            number = math.nan
            with suppress(structures.Unfit):
                if values.is_good(contents[node]):
                    value = structures.unpack(values.content(contents[node]), layout)
                    number = structures.pick(value, variable.element, variable.field)
            self.survey.tags[name].values = np.array([number])

    async def _wake(self) -> None:
        """If subscribing gives values to tags that had none or 0, it is a gateway."""
        tags, waker = self.survey.tags, Waker(self._session)
        asleep = [name for name, tag in tags.items() if not abs(tag.values[0]) > 0]
        if await waker.subscribe(list(dict.fromkeys(self._sources[name].node for name in asleep))):
            await asyncio.sleep(WAKING)
            await self.refresh(asleep)
        if any(abs(tags[name].values[0]) > 0 for name in asleep):
            self._read = waker.read
        else:
            await waker.release()

    async def _prefer_lasting_ids(self) -> None:
        """Of a variable that the server shows twice, keep the id that outlasts a download."""
        tags, namesakes = self.survey.tags, defaultdict(list)
        for name, source in self._sources.items():
            namesakes[source.variable.path.rpartition("/")[2]].append(name)
        for names in namesakes.values():
            lasting = [name for name in names if is_lasting(self._sources[name].variable.node)]
            if (len(names), len(lasting)) != (2, 1):
                continue
            await self.refresh(names)
            (kept,), (other,) = lasting, set(names) - set(lasting)
            if tags[kept].values[0] == tags[other].values[0] != 0:  # two zeros prove nothing
                tags[kept].aliases += tags.pop(other).places
                del self._sources[other]

    async def _add(self, variable: Variable, node: ua.NodeId, types: DataTypes) -> None:
        keys = {"node": variable.node, "index": variable.element, "field": variable.field}
        layout = None
        if variable.field:
            known = (s.layout for s in self._sources.values() if s.node == node and s.layout)
            layout = next(known, None) or await types.layout_of(
                node, values.content((await self._session.read([node]))[0])
            )
        name = variable.path
        if name in self._sources:
            name = f"{name} ({len(self._sources)})"
        self._sources[name] = _Source(node, variable, layout)
        place = {key: value for key, value in keys.items() if value is not None}
        self.survey.tags[name] = Tag(
            name,
            place,
            np.array([math.nan]),
            aliases=[place | {"node": node.to_string()}],
            is_integer=bool(_INTEGERS.fullmatch(variable.type)),
        )

    async def _describe(self, names: list[str], namespaces: list[str]) -> None:
        session, tags = self._session, self.survey.tags
        names = [name for name in names if not self._sources[name].variable.field]
        nodes = [self._sources[name].node for name in names]
        texts = await session.read(nodes, ua.AttributeIds.Description)
        properties = await references.follow(session, nodes, ua.ObjectIds.HasProperty)
        units: dict[str, ua.NodeId] = {}
        for name, text, found in zip(names, texts, properties, strict=True):
            tags[name].description = (getattr(values.content(text), "Text", None) or "")[:200]
            for reference in found.references:
                node = references.target(reference, namespaces)
                if node and reference.BrowseName.Name == "EngineeringUnits":
                    units[name] = node
        for name, data in zip(units, await session.read(list(units.values())), strict=True):
            tags[name].stated_unit = _symbol(values.content(data))

    async def _watch(self) -> None:
        """To see which values move, and how fast the counters rise."""
        tags, times, counts = self.survey.tags, [], []
        names = list(tags)
        for pause in (0, _PAUSE, _PAUSE) if names else ():
            await asyncio.sleep(pause)
            began = time.monotonic()
            await self.refresh(names)
            times.append((began + time.monotonic()) / 2)
            counts.append([tags[name].values[0] for name in names])
        for name, column in zip(names, np.transpose(counts), strict=True):
            tags[name].has_moved = bool(np.ptp(column) > 0)
            if tags[name].is_integer and (np.diff(column) > 0).all():
                tags[name].rate = float(column[-1] - column[0]) / (times[-1] - times[0])


def _symbol(unit: object) -> str:
    """Of an EUInformation, or of the plain text that some servers put in its place."""
    if isinstance(unit, str):
        return unit
    symbol = getattr(getattr(unit, "DisplayName", None), "Text", None)
    code = max(getattr(unit, "UnitId", 0), 0).to_bytes(4).lstrip(b"\0").decode("latin-1")
    return symbol or _CODES.get(code, "")
