"""Where a signal's number is, how it is written, and which are read together. No I/O is here."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from kalpha.config.modbus import ModbusConfig
from kalpha.config.registers import BIT_TABLES, NumberType, Order, RegisterTable, registers_in
from kalpha.config.signals import SignalConfig

# The protocol allows no more registers in one request.
_LONGEST_BLOCK = 125
# To read across so many unwanted registers takes less time than a second request, even where a
# gateway passes it on to a serial line.
_WIDEST_GAP = 16


@dataclass(frozen=True, order=True)
class Place:
    table: RegisterTable
    address: int
    type: NumberType = "uint16"
    word_order: Order = "high_first"
    byte_order: Order = "high_first"

    @classmethod
    def of(cls, signal: SignalConfig, device: ModbusConfig) -> Self:
        assert signal.register is not None, "see `check_signal`"
        table = signal.table or "holding"
        if table in BIT_TABLES:
            return cls(table, signal.register)
        word_order = signal.word_order or device.word_order
        return cls(table, signal.register, signal.type or "int16", word_order, device.byte_order)

    @classmethod
    def of_counter(cls, device: ModbusConfig) -> Self | None:
        if device.counter is None:
            return None
        orders = device.word_order, device.byte_order
        return cls(device.counter_table, device.counter, device.counter_type, *orders)

    def __str__(self) -> str:
        return f"{self.table} {self.address}"

    @property
    def end(self) -> int:
        return self.address + registers_in(self.type)

    def number(self, words: Sequence[int], bit: int | None = None) -> float:
        """Out of its own registers. Bit 0 is the lowest."""
        ordered = words if self.word_order == "high_first" else words[::-1]
        data = np.array(ordered, ">u2" if self.byte_order == "high_first" else "<u2").tobytes()
        (number,) = np.frombuffer(data, np.dtype(self.type).newbyteorder(">"))
        if bit is not None:
            return float(int(number) >> bit & 1)
        return float(str(number))  # the shortest decimal, so that a float32's 3276.7 stays that


@dataclass(frozen=True)
class Block:
    """What one request reads."""

    places: tuple[Place, ...]
    """In one table, by address."""

    @property
    def table(self) -> RegisterTable:
        return self.places[0].table

    @property
    def address(self) -> int:
        return self.places[0].address

    @property
    def end(self) -> int:
        return max(place.end for place in self.places)

    def halves(self) -> list["Block"]:
        """Parted at the widest gap, which is the likeliest to hold a register that does not exist.
        Among equal gaps, in the middle."""
        gaps = [later.address - earlier.end for earlier, later in pairwise(self.places)]
        cut = 1 + max(range(len(gaps)), key=lambda i: (gaps[i], -abs(2 * i + 1 - len(gaps))))
        return [Block(self.places[:cut]), Block(self.places[cut:])]


def blocks_of(places: Iterable[Place]) -> list[Block]:
    blocks: list[Block] = []
    for place in sorted(set(places)):
        if blocks and _may_join(blocks[-1], place):
            blocks[-1] = Block((*blocks[-1].places, place))
        else:
            blocks.append(Block((place,)))
    return blocks


def _may_join(block: Block, place: Place) -> bool:
    return (
        place.table == block.table
        and place.address - block.end <= _WIDEST_GAP
        and place.end - block.address <= _LONGEST_BLOCK
    )
