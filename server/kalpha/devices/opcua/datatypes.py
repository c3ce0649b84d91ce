"""Ask a server how its structures are laid out.

asyncua's loader would run code that it generates from the server's names, and keep the types
for the whole process, where a program download cannot replace them.
"""

from collections.abc import Sequence

from asyncua import ua

from kalpha.devices.opcua import dictionary, references, values
from kalpha.devices.opcua.session import Session
from kalpha.devices.opcua.structures import Field, Layout

_IDS = ua.ObjectIds
_LAST_BUILT_IN = _IDS.DiagnosticInfo
_ANY_NUMBER = (_IDS.Number, _IDS.Integer, _IDS.UInteger)
_DEEPEST = 20
_UNIONS = (ua.StructureType.Union, ua.StructureType.UnionWithSubtypedValues)
_SUBTYPED = (ua.StructureType.StructureWithSubtypedValues, ua.StructureType.UnionWithSubtypedValues)


class _Undescribed(Exception):
    pass


class DataTypes:
    """It asks for each type once, so make a new one when the program may have changed."""

    def __init__(self, session: Session, namespaces: Sequence[str]) -> None:
        self._session, self._namespaces = session, namespaces
        self._built_in: dict[ua.NodeId, ua.VariantType] = {}
        self._layouts: dict[ua.NodeId, Layout] = {}
        self._by_encoding: dict[ua.NodeId, Layout | None] = {}
        self._dictionaries: dict[ua.NodeId, object] = {}

    async def layout_of(self, variable: ua.NodeId, value: object) -> Layout | None:
        """Of the structures in a variable, which has this value. None if there is no telling."""
        while isinstance(value, list) and value:
            value = value[0]
        if not isinstance(value, ua.ExtensionObject):  # as when its status is Bad
            return await self._defined(await self._attribute(variable, ua.AttributeIds.DataType))
        encoding = value.TypeId
        if encoding not in self._by_encoding:
            # The value's own type comes first: the variable's may be only its supertype.
            actual = await self._neighbour(encoding, _IDS.HasEncoding, inverse=True)
            declared = actual or await self._attribute(variable, ua.AttributeIds.DataType)
            layout = await self._defined(declared) or await self._in_dictionary(encoding)
            self._by_encoding[encoding] = layout
        return self._by_encoding[encoding]

    async def is_structure(self, datatype: object) -> bool:
        try:
            return bool(await self._encoded_as(datatype) == ua.VariantType.ExtensionObject)
        except _Undescribed:
            return False

    async def _defined(self, datatype: object) -> Layout | None:
        known = dict(self._layouts)
        try:
            return await self._layout(datatype)
        except _Undescribed:
            self._layouts = known  # without those that are half made
            return None

    async def _layout(self, datatype: object) -> Layout:
        if not isinstance(datatype, ua.NodeId):
            raise _Undescribed
        if datatype in self._layouts:
            return self._layouts[datatype]
        definition = await self._attribute(datatype, ua.AttributeIds.DataTypeDefinition)
        if not isinstance(definition, ua.StructureDefinition) or not definition.Fields:
            raise _Undescribed
        style = definition.StructureType
        self._layouts[datatype] = layout = Layout(  # first, as a structure may hold its own kind
            has_mask=style == ua.StructureType.StructureWithOptionalFields,
            is_union=style in _UNIONS,
        )
        switches = 0
        for member in definition.Fields:
            kind = await self._kind(member.DataType, style in _SUBTYPED and member.IsOptional)
            switch = None
            if layout.has_mask and member.IsOptional:
                switch, switches = switches, switches + 1
            layout.fields.append(Field(member.Name or "", kind, max(member.ValueRank, 0), switch))
        return layout

    async def _kind(self, datatype: ua.NodeId, subtyped: bool) -> "ua.VariantType | Layout":
        kind = await self._encoded_as(datatype)
        if kind != ua.VariantType.ExtensionObject:
            return ua.VariantType.Variant if subtyped else kind
        if subtyped or await self._attribute(datatype, ua.AttributeIds.IsAbstract):
            return kind
        return await self._layout(datatype)

    async def _encoded_as(self, datatype: object, depth: int = 0) -> ua.VariantType:
        """The built-in type from which a type descends, as Siemens' WORD does from UInt16."""
        if not isinstance(datatype, ua.NodeId) or depth > _DEEPEST:
            raise _Undescribed
        number = datatype.Identifier if datatype.NamespaceIndex == 0 else None
        if isinstance(number, int) and 0 < number <= _LAST_BUILT_IN:
            return ua.VariantType(number)
        if number in _ANY_NUMBER:
            return ua.VariantType.Variant
        if number == _IDS.Enumeration:
            return ua.VariantType.Int32
        if datatype not in self._built_in:
            parent = await self._neighbour(datatype, _IDS.HasSubtype, inverse=True)
            self._built_in[datatype] = await self._encoded_as(parent, depth + 1)
        return self._built_in[datatype]

    async def _in_dictionary(self, encoding: ua.NodeId) -> Layout | None:
        entry = await self._neighbour(encoding, _IDS.HasDescription)
        book = entry and await self._neighbour(entry, _IDS.HasComponent, inverse=True)
        if not book:
            return None
        if book not in self._dictionaries:
            self._dictionaries[book] = await self._attribute(book, ua.AttributeIds.Value)
        text, name = self._dictionaries[book], await self._attribute(entry, ua.AttributeIds.Value)
        return dictionary.layout_in(text, str(name)) if isinstance(text, bytes) else None

    async def _attribute(self, node: ua.NodeId, attribute: ua.AttributeIds) -> object:
        return values.content((await self._session.read([node], attribute))[0])

    async def _neighbour(
        self, node: ua.NodeId, reference: int, *, inverse: bool = False
    ) -> ua.NodeId | None:
        (found,) = await references.follow(self._session, [node], reference, inverse=inverse)
        if not found.references:
            return None
        return references.target(found.references[0], self._namespaces)
