"""Where a number is on a Modbus device."""

from typing import Annotated, Literal

from pydantic import Field

from kalpha.config.fields import Table

RegisterTable = Literal["holding", "input", "coil", "discrete"]
NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Order = Literal["high_first", "low_first"]

BIT_TABLES = ("coil", "discrete")
ADDRESSES = 2**16


def registers_in(kind: NumberType) -> int:
    return int(kind[-2:]) // 16


class Register(Table):
    """A signal's keys besides `register`. Each is None unless given, so that a model file holds
    only those that are."""

    table: RegisterTable | None = None
    type: NumberType | None = None
    bit: Annotated[int, Field(strict=True, ge=0, le=63)] | None = None
    word_order: Order | None = None
