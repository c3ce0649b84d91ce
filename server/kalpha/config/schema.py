"""The whole file: the service's settings and its rigs."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from kalpha.config import units
from kalpha.config.estimator import (
    EvaporatorConfig,
    FilterConfig,
    GPConfig,
    InputConfig,
    with_defaults,
)
from kalpha.config.fields import BesideTheFile, Flag, KeyMistake, Quantity, Table
from kalpha.config.opcua import OpcUaConfig
from kalpha.config.operation import AlarmConfig, DeployConfig, RecordingConfig
from kalpha.config.signals import DERIVED, SignalConfig, check_signals
from kalpha.errors import suggest

# A rig's name is part of URLs and file names.
RIG_NAME = r"\w[\w.-]{0,63}"


class RigConfig(Table):
    cycle: Annotated[float, Quantity("s", "10 ms")] = 0.01
    learning: Flag = True
    ambient_pressure: Annotated[float, Quantity("Pa", "1.01325 bar")] = 101325.0
    opcua: OpcUaConfig | None = None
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

    def to_axis(self, axis: InputConfig) -> units.Conversion:
        """From SI to a GP input's unit."""
        if axis.signal in DERIVED:
            si, difference = DERIVED[axis.signal]
        else:
            si, difference = units.si_unit(self.signals[axis.signal].unit), False
        return units.to_si(
            axis.unit, si, difference=difference, ambient=self.ambient_pressure
        ).inverse()

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_method(cls, data: object) -> object:
        return with_defaults(data)

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        check_signals(self.signals, self.evaporator.derived_flow)
        known = [*self.measured, *(name for name in DERIVED if name not in self.signals)]
        for index, axis in enumerate(self.gp.inputs):
            key = f"gp.inputs[{index}]"
            if axis.signal not in known:
                fix = suggest(axis.signal, known, f"Choose from {', '.join(known)}")
                raise KeyMistake(f"{key}.signal", f"there is no signal {axis.signal!r}. {fix}")
            try:
                self.to_axis(axis)
            except ValueError as error:
                cause = error if axis.unit else "is missing"
                raise KeyMistake(
                    f"{key}.unit", f"{cause}. Give the unit in which `range` states {axis.signal}"
                ) from None
        return self


class ServerConfig(Table):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(strict=True, ge=0, le=65535)] = 8000
    data_dir: Annotated[Path, BesideTheFile] = Path("kalpha-data")
    database_url: str | None = None
    allow_unauthenticated: Flag = False
    allowed_hosts: tuple[str, ...] = ()
    tls_certificate: Annotated[Path, BesideTheFile] | None = None
    tls_key: Annotated[Path, BesideTheFile] | None = None

    def override(self, **given: object) -> Self:
        """With the flags and variables that were given."""
        return self.replace(**{key: value for key, value in given.items() if value is not None})


class Config(Table):
    server: ServerConfig = ServerConfig()
    rigs: Annotated[dict[str, RigConfig], Field(min_length=1)]

    @model_validator(mode="after")
    def _names_are_plain(self) -> Self:
        for name in self.rigs:
            if not re.fullmatch(RIG_NAME, name):
                raise KeyMistake(
                    f"rigs.{name}", "name a rig with up to 64 letters, digits, '_', '-' and '.'"
                )
        return self
