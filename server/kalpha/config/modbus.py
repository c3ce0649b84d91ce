"""A Modbus TCP device's table."""

from typing import Annotated, Literal

from pydantic import Field

from kalpha.config.devices import DeviceConfig
from kalpha.config.fields import KeyMistake, Quantity
from kalpha.config.registers import ADDRESSES, BIT_TABLES, Order, Register, registers_in
from kalpha.config.signals import SignalConfig


class ModbusConfig(DeviceConfig):
    READER = "kalpha.devices.modbus.device:ModbusDevice"
    SIGNAL_KEYS = ("register", *Register.model_fields)

    host: Annotated[str, Field(min_length=1)]
    port: Annotated[int, Field(strict=True, ge=1, le=65535)] = 502
    unit_id: Annotated[int, Field(strict=True, ge=0, le=255)] = 1
    word_order: Order = "high_first"
    byte_order: Order = "high_first"
    poll_interval: Annotated[float, Quantity("s", "1 s")] | None = None
    request_timeout: Annotated[float, Quantity("s", "2 s")] = 2.0
    counter: Annotated[int, Field(strict=True, ge=0, le=ADDRESSES - 2)] | None = None
    counter_type: Literal["uint16", "uint32"] = "uint16"
    counter_table: Literal["holding", "input"] = "holding"

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}, unit {self.unit_id}"

    @property
    def step(self) -> float | None:
        return self.poll_interval

    def check_signal(self, signal: SignalConfig) -> None:
        if signal.register is None:
            raise KeyMistake("register", "is missing. Give its address, counted from 0")
        if signal.table in BIT_TABLES:
            for key in ("type", "bit", "word_order"):
                if getattr(signal, key) is not None:
                    raise KeyMistake(key, f"is for registers, and a {signal.table!r} is one bit")
        kind = signal.type or "int16"
        if signal.register + registers_in(kind) > ADDRESSES:
            raise KeyMistake("register", f"a {kind} there would end beyond {ADDRESSES - 1}")
        if signal.bit is not None and kind.startswith("float"):
            raise KeyMistake("bit", f"is for whole numbers, and the type is {kind}")
        if signal.bit is not None and signal.bit >= (bits := 16 * registers_in(kind)):
            raise KeyMistake("bit", f"{kind} has the bits 0 to {bits - 1}. Give a longer type")
