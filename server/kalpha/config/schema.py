"""The whole file: the service's settings and its rigs."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationInfo,
    model_validator,
)

from kalpha.config import data_folder, units
from kalpha.config.devices import OPCUA, usual_max_age
from kalpha.config.estimator import (
    EvaporatorConfig,
    FilterConfig,
    GPConfig,
    InputConfig,
    with_defaults,
)
from kalpha.config.fields import BesideTheFile, Flag, KeyMistake, Quantity, Table, folder_of_file
from kalpha.config.flow import DerivedFlow
from kalpha.config.kinds import AnyDevice
from kalpha.config.opcua import OpcUaConfig
from kalpha.config.operation import AlarmConfig, DeployConfig, RecordingConfig
from kalpha.config.signals import DERIVED, SignalConfig, check_signals, flow_in_use, is_derived
from kalpha.errors import suggest


def check_rig_name(name: str) -> str:
    """It is part of URLs and file names. An accent may be a character of its own."""
    unaccented = "".join("_" if unicodedata.category(c).startswith("M") else c for c in name)
    if not re.fullmatch(r"\w[\w.-]{0,63}", unaccented):
        raise ValueError("name a rig with up to 64 letters, digits, '_', '-' and '.'")
    return name


# Not a `pattern`: Pydantic's regular expressions and Python's disagree on what a letter is.
RigName = Annotated[str, AfterValidator(check_rig_name)]


def to_axis(
    axis: InputConfig, signals: Mapping[str, SignalConfig], ambient_pressure: float
) -> units.Conversion:
    """From SI to a GP input's unit."""
    if is_derived(signals, axis.signal):
        si, difference = DERIVED[axis.signal]
    else:
        si, difference = units.si_unit(signals[axis.signal].unit), False
    return units.to_si(axis.unit, si, difference=difference, ambient=ambient_pressure).inverse()


def run_time_axis(gp: GPConfig, signals: Mapping[str, SignalConfig]) -> int | None:
    """The place among the inputs of the run time that kalpha counts, if it is one."""
    names = [axis.signal for axis in gp.inputs]
    return names.index("run_time") if "run_time" in names and "run_time" not in signals else None


class RigConfig(Table):
    cycle: Annotated[float, Quantity("s", "10 ms")] = 0.01
    learning: Flag = True
    steady_rows: Flag = False
    plan: Literal["ranges", "nearby"] = "ranges"
    ambient_pressure: Annotated[float, Quantity("Pa", "1.01325 bar")] = 101325.0
    opcua: OpcUaConfig | None = None
    devices: dict[str, AnyDevice] = Field(default_factory=dict)
    signals: dict[str, SignalConfig]
    evaporator: EvaporatorConfig
    gp: GPConfig
    filter: FilterConfig = FilterConfig()
    recording: RecordingConfig = RecordingConfig()
    alarms: AlarmConfig = AlarmConfig()
    deploy: DeployConfig | None = None

    @property
    def measured(self) -> dict[str, SignalConfig]:
        """The signals that make up a frame."""
        return {name: signal for name, signal in self.signals.items() if name != "time"}

    @property
    def device_names(self) -> list[str]:
        """Of those that give a signal."""
        used = {self.device_of(signal) for signal in self.measured.values()}
        return [name for name in (OPCUA, *self.devices) if name in used]

    def device_of(self, signal: SignalConfig) -> str | None:
        """A signal that names none is the OPC UA server's, or else the only device's."""
        if signal.device:
            return signal.device
        if self.opcua:
            return OPCUA
        return next(iter(self.devices)) if len(self.devices) == 1 else None

    def as_seen_by(self, device: str) -> Self:
        """With that device's signals alone. A `time` that names no device is everyone's."""
        signals = {
            name: signal
            for name, signal in self.signals.items()
            if self.device_of(signal) == device or (name == "time" and not signal.device)
        }
        return self.replace(signals=signals)

    def max_age_of(self, device: str) -> float:
        if not (table := self.devices.get(device)):
            return usual_max_age(self.cycle)
        return table.max_age or usual_max_age(max(self.cycle, table.step or 0.0))

    @property
    def derived_flow(self) -> DerivedFlow | None:
        """The evaporator's, unless a meter gives the flow."""
        return flow_in_use(self.signals, self.evaporator)

    @property
    def has_defrost(self) -> bool:
        """Whether `defrost` is the flag. With a unit or as an input, it is the rig's own signal."""
        is_input = any(axis.signal == "defrost" for axis in self.gp.inputs)
        return "defrost" in self.signals and not (is_input or self.signals["defrost"].unit)

    @property
    def run_time_axis(self) -> int | None:
        return run_time_axis(self.gp, self.signals)

    def to_axis(self, axis: InputConfig) -> units.Conversion:
        return to_axis(axis, self.signals, self.ambient_pressure)

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_method(cls, data: object) -> object:
        return with_defaults(data)

    @model_validator(mode="after")
    def _parts_fit(self, info: ValidationInfo) -> Self:
        check_signals(self.signals, self.evaporator)
        known = [*self.measured, *(name for name in DERIVED if name not in self.signals)]
        for index, axis in enumerate(self.gp.inputs):
            key = f"gp.inputs[{index}]"
            if axis.signal not in known:
                fix = suggest(axis.signal, known, f"Choose from {', '.join(known)}")
                raise KeyMistake(f"{key}.signal", f"there is no signal {axis.signal!r}. {fix}")
            try:
                self.to_axis(axis)
                if folder_of_file(info):
                    self._check_kind(axis)
            except ValueError as error:
                cause = error if axis.unit else "is missing"
                raise KeyMistake(
                    f"{key}.unit", f"{cause}. Give the unit in which `range` states {axis.signal}"
                ) from None
        return self

    @model_validator(mode="after")
    def _device_names_are_plain(self) -> Self:
        for name in self.devices:
            if name == OPCUA or not re.fullmatch(r"\w[\w.-]{0,63}", name):
                raise KeyMistake(
                    f"devices.{name}",
                    f"name a device with up to 64 letters, digits, '_', '-' and '.', not {OPCUA!r}",
                )
        return self

    def _check_kind(self, axis: InputConfig) -> None:
        signal = None if is_derived(self.signals, axis.signal) else self.signals[axis.signal]
        if signal and signal.unit and axis.unit and not units.same_kind(signal.unit, axis.unit):
            raise ValueError(f"{axis.unit!r} cannot be converted to the signal's {signal.unit}")


def _urls(given: object) -> object:
    """Pydantic's own message would quote them, passwords and all."""
    if not isinstance(given, list | tuple) or not all(
        isinstance(u, str | SecretStr) for u in given
    ):
        raise ValueError('must be a list of URLs in quotes, like ["json://localhost/hook"]')
    return given


class ServerConfig(Table):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(strict=True, ge=0, le=65535)] = 8000
    data_dir: Annotated[Path, BesideTheFile] = Path(data_folder.NAME)
    """For a file that does not say, see `data_folder.default_for`."""
    database_url: str | None = None
    allow_unauthenticated: Flag = False
    allowed_hosts: tuple[str, ...] = ()
    tls_certificate: Annotated[Path, BesideTheFile] | None = None
    tls_key: Annotated[Path, BesideTheFile] | None = None
    notify: Annotated[tuple[SecretStr, ...], BeforeValidator(_urls)] = ()

    def override(self, **given: object) -> Self:
        """With the flags and variables that were given."""
        return self.replace(**{key: value for key, value in given.items() if value is not None})


class Config(Table):
    server: ServerConfig = ServerConfig()
    rigs: Annotated[dict[str, RigConfig], Field(min_length=1)]

    @model_validator(mode="after")
    def _names_are_plain(self) -> Self:
        for name in self.rigs:
            try:
                check_rig_name(name)
            except ValueError as error:
                raise KeyMistake(f"rigs.{name}", str(error)) from None
        return self
