"""The kinds of device. A new one is a line here, its table, and a module in `kalpha.devices`."""

from typing import Annotated

from pydantic import SerializeAsAny, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from kalpha.config.devices import DeviceConfig, HttpConfig
from kalpha.config.fields import KeyMistake
from kalpha.config.file import FileConfig
from kalpha.config.modbus import ModbusConfig
from kalpha.errors import suggest

KINDS: dict[str, type[DeviceConfig]] = {
    "file": FileConfig,
    "http": HttpConfig,
    "modbus": ModbusConfig,
}


def _of_its_kind(given: object, read: ValidatorFunctionWrapHandler, info: ValidationInfo) -> object:
    if not isinstance(given, dict):
        return read(given)
    kind, choices = given.get("kind"), f"Choose from {', '.join(KINDS)}"
    if kind is None:
        raise KeyMistake("kind", f"is missing. {choices}")
    if kind == "opcua":
        raise KeyMistake("kind", "an OPC UA server goes in the rig's own table `opcua`")
    if not isinstance(kind, str) or kind not in KINDS:
        raise KeyMistake("kind", f"{kind!r} is unknown. {suggest(str(kind), KINDS, choices)}")
    return KINDS[kind].model_validate(given, context=info.context)


AnyDevice = Annotated[SerializeAsAny[DeviceConfig], WrapValidator(_of_its_kind)]
