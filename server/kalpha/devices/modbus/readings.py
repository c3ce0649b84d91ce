"""For `kalpha check`: what a signal would read if its device's manual meant something else."""

from collections.abc import Iterator
from dataclasses import replace

from kalpha.config.registers import ADDRESSES, BIT_TABLES, Order, RegisterTable
from kalpha.config.signals import SignalConfig
from kalpha.devices.device import Table
from kalpha.devices.modbus.client import Client, Refusal
from kalpha.devices.modbus.registers import Place

# Many manuals number each table's first entry like this, and have room for 9,999.
_FIRST_NUMBERS: dict[RegisterTable, int] = {"discrete": 10001, "input": 30001, "holding": 40001}
_NUMBERS = 9999
_SISTER: dict[RegisterTable, RegisterTable] = {
    "holding": "input",
    "input": "holding",
    "coil": "discrete",
    "discrete": "coil",
}
_REVERSE: dict[Order, Order] = {"high_first": "low_first", "low_first": "high_first"}


async def readings_of(client: Client, name: str, signal: SignalConfig, place: Place) -> Table:
    rows = []
    for meaning, other in _alternatives(place):
        if other.address >= 0 and other.end <= ADDRESSES:
            try:
                words = await client.read(other.table, other.address, other.end)
            except Refusal:
                shown = "refused"
            else:
                value = signal.reading(other.number(words, signal.bit))
                shown = f"{value:.6g} {signal.unit}".strip()
            rows.append([meaning, _keys(other, place), shown])
    return Table(f"{name}: {place}, counted from 0", rows)


def _alternatives(place: Place) -> Iterator[tuple[str, Place]]:
    size = place.end - place.address
    yield "as configured", place
    yield "if the manual counts from 1", replace(place, address=place.address - 1)
    for table, first in _FIRST_NUMBERS.items():
        if 0 <= (address := place.address - first) < _NUMBERS:
            yield f"if it counts from {first}", replace(place, table=table, address=address)
    if size > 1:
        words, octets = _REVERSE[place.word_order], _REVERSE[place.byte_order]
        yield "with the words swapped", replace(place, word_order=words)
        yield "with the bytes swapped", replace(place, byte_order=octets)
        yield "with both swapped", replace(place, word_order=words, byte_order=octets)
    elif place.table not in BIT_TABLES:
        is_signed = place.type == "int16"
        sign = "without a sign" if is_signed else "with a sign"
        yield sign, replace(place, type="uint16" if is_signed else "int16")
    yield "in the other table", replace(place, table=_SISTER[place.table])
    for step in sorted({-2, -size, 1, 2, size} - {-1}):
        yield "a neighbour", replace(place, address=place.address + step)


def _keys(other: Place, place: Place) -> str:
    """What to write in the configuration for it."""
    keys = [f"register = {other.address}"] if other.address != place.address else []
    for key in ("table", "type", "word_order", "byte_order"):
        if getattr(other, key) != getattr(place, key):
            whose = " (the device's key)" if key == "byte_order" else ""
            keys.append(f'{key} = "{getattr(other, key)}"{whose}')
    return ", ".join(keys)
