"""Layouts out of a type dictionary, by which servers before OPC UA 1.04 describe structures.

The format is that of Part 5, Annex E in version 1.03.
"""

from xml.etree import ElementTree

from asyncua import ua

from kalpha.devices.opcua.structures import Field, Layout

_SCHEMA = "{http://opcfoundation.org/BinarySchema/}"
_BUILT_IN = {kind.name: kind for kind in ua.VariantType} | {"CharArray": ua.VariantType.String}


def layout_in(dictionary: bytes, name: str) -> Layout | None:
    """None if the dictionary cannot be read, or lacks this type or one within it."""
    try:
        root = ElementTree.fromstring(dictionary.rstrip(b"\0"))
        kind = _kind(name, {element.get("Name", ""): element for element in root}, {})
    except (ElementTree.ParseError, LookupError, ValueError, RecursionError):
        return None
    return kind if isinstance(kind, Layout) else None


def _kind(
    name: str, types: dict[str, ElementTree.Element], made: dict[str, Layout]
) -> "ua.VariantType | Layout":
    if name in made:
        return made[name]
    if name not in types:
        return _BUILT_IN[name]
    if types[name].tag == f"{_SCHEMA}EnumeratedType":
        bits = types[name].get("LengthInBits", "32")
        return _BUILT_IN[{"8": "Byte", "16": "UInt16", "32": "Int32", "64": "UInt64"}[bits]]
    if types[name].tag != f"{_SCHEMA}StructuredType":
        raise LookupError(name)
    made[name] = layout = Layout()
    members = [member.attrib for member in types[name].findall(f"{_SCHEMA}Field")]
    lengths = {member.get("LengthField") for member in members}
    selectors = {member["SwitchField"] for member in members if "SwitchValue" in member}
    layout.is_union = bool(selectors)
    switches: list[str] = []
    for member in members:
        prefix, _, kind = member["TypeName"].rpartition(":")
        if kind == "Bit":
            layout.has_mask = True
            switches += [member["Name"]] * int(member.get("Length", 1))
        elif member["Name"] not in lengths | selectors:  # those are part of the encoding
            optional = "SwitchField" in member and not layout.is_union
            layout.fields.append(
                Field(
                    name=member["Name"],
                    kind=_BUILT_IN[kind] if prefix == "opc" else _kind(kind, types, made),
                    dimensions=1 if "LengthField" in member else 0,
                    switch=switches.index(member["SwitchField"]) if optional else None,
                )
            )
    return layout
