"""One connection to a Modbus device, with its failures in words."""

import logging

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from kalpha.config.modbus import ModbusConfig
from kalpha.config.registers import BIT_TABLES, RegisterTable
from kalpha.errors import KalphaError

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would log every attempt

_ONE_CLIENT = "Many devices take one client at a time: close any other program that reads it."
_BEHIND_A_GATEWAY = "Check unit_id, and the gateway's serial line"
# By the protocol's exception code.
_REFUSALS = {
    1: "the device has no such table. Check `table`",
    2: "the device has no such address. `kalpha check` shows the neighbours",
    3: "the device does not give so many registers there. Check `type`",
    4: "the device reports a fault of its own",
    6: "the device is busy. Raise poll_interval",
    10: f"the gateway has no way to this unit. {_BEHIND_A_GATEWAY}",
    11: f"the unit does not answer the gateway. {_BEHIND_A_GATEWAY}",
}


class LinkFailure(KalphaError):
    """The connection is closed, and the next read opens another."""


class Refusal(KalphaError):
    """The device answered with an exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"{_REFUSALS.get(code, 'the device refuses')} (exception {code}).")
        self.is_for_the_range = code in (2, 3)
        """Whether a shorter read may succeed."""


class Client:
    def __init__(self, config: ModbusConfig) -> None:
        """Within the event loop."""
        self._config, self._was_dropped = config, False
        self._client = client = AsyncModbusTcpClient(
            config.host,
            port=config.port,
            timeout=config.request_timeout,
            retries=0,
            reconnect_delay=0,
            trace_connect=self._note_connection,
        )
        self._readers = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }

    def close(self) -> None:
        self._client.close()

    async def read(self, table: RegisterTable, address: int, end: int) -> list[int]:
        """A number for each register or bit."""
        await self._connect()
        count = end - address
        try:
            answer = await self._readers[table](
                address, count=count, device_id=self._config.unit_id
            )
        except ModbusException:
            cause = self._silence()
            self.close()  # or a late answer could be taken for the next request's
            raise LinkFailure(cause) from None
        if answer.isError():
            raise Refusal(answer.exception_code)
        # Bits come in whole bytes.
        words = [*map(int, answer.bits[:count])] if table in BIT_TABLES else answer.registers
        if len(words) != count:
            self.close()
            raise LinkFailure(f"it gave {len(words)} values where {count} were asked for.")
        return list(words)

    def _note_connection(self, is_up: bool) -> None:
        """pymodbus stays `connected` if the device hangs up at once."""
        self._was_dropped = not is_up

    async def _connect(self) -> None:
        try:
            is_connected = self._client.connected or await self._client.connect()
        except ValueError:  # a host name that cannot even be looked up
            is_connected = False
        if not is_connected:
            raise LinkFailure(
                "no connection can be made. Check `host` and `port`, and that the device has "
                f"Modbus TCP switched on. {_ONE_CLIENT}"
            )

    def _silence(self) -> str:
        if self._was_dropped:
            return f"it closed the connection. {_ONE_CLIENT}"
        silence = f"no answer within {self._config.request_timeout:g} s."
        if self._config.unit_id == 0:
            return (
                f"{silence} Unit 0 is a broadcast, which most devices do not answer. Give the "
                "device's own unit_id, often 1 or 255."
            )
        return f"{silence} Check unit_id and the cable, or raise request_timeout. {_ONE_CLIENT}"
