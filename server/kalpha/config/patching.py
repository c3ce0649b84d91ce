"""Change a rig's tables by a JSON merge patch (RFC 7396), and keep the rest of the file's text."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeGuard

import tomlkit
from tomlkit.items import AoT

from kalpha.config import forms, units
from kalpha.config.loading import parse, tables
from kalpha.config.messages import mistake
from kalpha.errors import KalphaError, suggest

# What a map is and what it is learned from. No path, endpoint, secret or deploy setting is in them.
EDITABLE = ("signals", "ambient_pressure", "evaporator", "gp", "filter")
_LARGEST_PATCH = 100_000  # characters: five times that of a rig with 200 signals
_TEXTS = (r'"""(?:\\.|[^\\])*?"""', r"'''.*?'''", r'"(?:\\.|[^"\\])*"', r"'[^']*'")
_TEXT_OR_COMMENT = re.compile("|".join([*_TEXTS, r"(#[^\n]*)"]), re.DOTALL)


def editable(text: str, source: Path, rig: str) -> dict[str, Any]:
    """As the file spells them."""
    return {
        key: value for key, value in tables(text, source)["rigs"][rig].items() if key in EDITABLE
    }


def patched(text: str, source: Path, rig: str, patch: Mapping[str, Any]) -> str:
    """The new text, which is a valid configuration."""
    _check_patch(source, rig, patch)
    wanted = tables(text, source)
    before = wanted["rigs"][rig]
    try:
        wanted["rigs"][rig] = after = _merged(before, patch)
        _spell_as_typed(source, rig, before, after)
        plain = tomlkit.dumps(wanted).encode().decode()
    except (ValueError, TypeError, RecursionError):
        cause = "the change has what TOML cannot hold, such as a null in a list. Leave that out"
        raise mistake(source, f"rigs.{rig}", cause) from None
    parse(plain, source)
    _check_gauges(source, rig, before["signals"], after["signals"])
    document: Any = tomlkit.parse(text)
    _update_table(document["rigs"][rig], before, after)
    edited = tomlkit.dumps(document)
    if lost := _comments(text) - _comments(edited):
        edited += "\n".join(["", "# Comments on what has been removed:", *lost.elements(), ""])
    with suppress(KalphaError):
        if tables(edited, source) == wanted:
            return edited
    cause = "cannot be changed in the way that it is laid out. Edit the file, and restart kalpha"
    raise mistake(source, f"rigs.{rig}", cause)


def changes(before: Any, after: Any, key: str = "") -> Iterator[str]:
    """A phrase for each value that differs."""
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before | after:
            yield from changes(before.get(name), after.get(name), f"{key}.{name}".lstrip("."))
    elif _are_inputs(before) and _are_inputs(after) and len(before) == len(after):
        for index, (old, new) in enumerate(zip(before, after, strict=True)):
            yield from changes(old, new, f"{key}[{index}]")
    elif before != after:
        yield f"{key} from {spelt(before)} to {spelt(after)}"


def _check_patch(source: Path, rig: str, patch: Mapping[str, Any]) -> None:
    if len(json.dumps(patch)) > _LARGEST_PATCH:
        raise KalphaError(f"The change has over {_LARGEST_PATCH:,} characters. Send it in parts.")
    for key in patch:
        if key not in EDITABLE:
            way_out = f"Only {', '.join(EDITABLE)} can. For others, edit the file and restart"
            cause = f"cannot be changed here. {suggest(key, EDITABLE, way_out)}"
            raise mistake(source, f"rigs.{rig}.{key}", cause)


def _spell_as_typed(source: Path, rig: str, before: Any, after: Any) -> None:
    """A size or an accuracy may come from a form, as "2,5 m²" or as a bare number."""

    def spell(table: Any, old: Any, path: str, unit: str) -> None:
        key = path.rpartition(".")[2]
        typed = table.get(key) if isinstance(table, dict) else None
        if isinstance(typed, str) and typed != old.get(key):
            try:
                table[key] = forms.typed_quantity(typed, unit)
            except ValueError as error:
                raise mistake(source, f"rigs.{rig}.{path}", str(error)) from None

    old = before["evaporator"]
    for key in ("area", "alpha"):
        unit = re.sub(r"^[\s+\d.]+([eE][-+]?\d+)?", "", old[key])
        spell(after.get("evaporator"), old, f"evaporator.{key}", unit)
    signals = after.get("signals")
    for name, signal in signals.items() if isinstance(signals, dict) else ():
        stated = str(signal.get("unit", "")) if isinstance(signal, dict) else ""
        unit = "K" if stated == "degC" else units.split_gauge(stated)[0]
        spell(signal, before["signals"].get(name, {}), f"signals.{name}.accuracy", unit)


def _check_gauges(source: Path, rig: str, before: Any, after: Any) -> None:
    """`gauge = true` goes before the unit, so a change to "bara" would silently do nothing."""
    for name, signal in after.items():
        unit = signal.get("unit", "")
        is_absolute = units.says_its_zero(unit) and not units.split_gauge(unit)[1]
        if signal != before.get(name) and signal.get("gauge") and is_absolute:
            cause = f"is true, and {unit!r} is absolute. Set it to null, or change the unit"
            raise mistake(source, f"rigs.{rig}.signals.{name}.gauge", cause)


def _merged(old: Any, patch: Any) -> Any:
    """A null removes its key, also in a table within a list, since TOML has none."""
    if isinstance(patch, list):
        return [_merged(None, entry) for entry in patch]
    if not isinstance(patch, dict):
        return patch
    merged = dict(old) if isinstance(old, dict) else {}
    for key, value in patch.items():
        if value is None:
            merged.pop(key, None)
        else:
            merged[key] = _merged(merged.get(key), value)
    return merged


def _update_table(table: Any, before: dict[str, Any], after: dict[str, Any]) -> None:
    for key in before.keys() - after.keys():
        del table[key]
    for key, new in after.items():
        if (old := before.get(key)) == new:
            continue
        if isinstance(old, dict) and isinstance(new, dict):
            _update_table(table[key], old, new)
        elif _are_inputs(old) and _are_inputs(new):
            _update_inputs(table[key], old, new)
        else:
            table[key] = tomlkit.value(spelt(new))


def _update_inputs(array: Any, before: list[Any], after: list[Any]) -> None:
    """An input that stays keeps its line, and with that its comment."""
    rest = list(before)
    for index, new in enumerate(after):
        while new["signal"] in (old["signal"] for old in rest[1:]):
            del array[index], rest[0]
        if rest and rest[0]["signal"] == new["signal"]:
            _update_table(array[index], rest.pop(0), new)
        else:
            array.insert(index, new if isinstance(array, AoT) else tomlkit.value(spelt(new)))
    for _ in rest:
        del array[len(after)]


def _are_inputs(value: object) -> TypeGuard[list[Any]]:
    """They are the one list of tables."""
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)


def spelt(value: Any) -> str:
    """In TOML, on one line."""
    if isinstance(value, Mapping):
        pairs = (f"{tomlkit.key(key).as_string()} = {spelt(each)}" for key, each in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(spelt, value))}]"
    return "nothing" if value is None else str(tomlkit.item(value).as_string())


def _comments(text: str) -> Counter[str]:
    return Counter(comment.strip() for comment in _TEXT_OR_COMMENT.findall(text) if comment)
