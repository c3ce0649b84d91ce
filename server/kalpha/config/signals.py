"""A rig's signals: where each comes from, and what the evaporator model needs of them."""

import re
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from kalpha.config import units
from kalpha.config.estimator import DerivedFlow
from kalpha.config.fields import Flag, KeyMistake, Number, Quantity, Range
from kalpha.config.opcua import Place
from kalpha.errors import suggest

# The signals with a meaning of their own, and their SI units. Any other can be a GP input.
ROLES = {
    "time": "s",
    "enable": "",
    "mass_flow": "kg/s",
    "valve_mass_flow": "kg/s",
    "compressor_mass_flow": "kg/s",
    "evaporator_pressure": "Pa",
    "condenser_pressure": "Pa",
    "source_temperature": "K",
    "outlet_temperature": "K",
    "liquid_temperature": "K",
    "evaporation_temperature": "K",
    "discharge_temperature": "K",
    "condenser_water_inlet_temperature": "K",
    "condenser_water_outlet_temperature": "K",
    "condenser_water_mass_flow": "kg/s",
    "condenser_water_volume_flow": "m^3/s",
    "inlet_enthalpy": "J/kg",
    "outlet_enthalpy": "J/kg",
}
FLOWS = ("mass_flow", "valve_mass_flow", "compressor_mass_flow")
# One signal out of each group.
_NEEDED = (
    ("evaporator_pressure", "evaporation_temperature"),
    ("source_temperature",),
    ("outlet_temperature", "outlet_enthalpy"),
    ("liquid_temperature", "inlet_enthalpy"),
)
_FOR_CONDENSER = (
    ("condenser_water_mass_flow", "condenser_water_volume_flow"),
    ("condenser_water_inlet_temperature",),
    ("condenser_water_outlet_temperature",),
    ("discharge_temperature",),
    ("condenser_pressure",),
)
# What the model works out, for use as a GP input: the SI unit, and whether it is a difference.
DERIVED = {
    "superheat_enthalpy": ("J/kg", True),
    "superheat": ("K", True),
    "temperature_difference": ("K", True),
    "evaporation_temperature": ("K", False),
    "mass_flow": ("kg/s", False),
}


def _not_zero(scale: float) -> float:
    if scale == 0:
        raise ValueError("must not be 0")
    return scale


def _by_position(column: object) -> object:
    if type(column) is not int:
        return column
    if column < 1:
        raise ValueError("columns are counted from 1")
    return f"column {column}"


class SignalConfig(Place):
    column: Annotated[str | None, BeforeValidator(_by_position)] = None
    unit: str = ""
    gauge: Flag = False
    scale: Annotated[Number, AfterValidator(_not_zero)] = 1.0
    offset: Number = 0.0
    limits: Range | None = None
    stuck_after: Annotated[float, Quantity("s", "5 s")] | None = None
    accuracy: str | None = None

    @model_validator(mode="after")
    def _unit_is_known(self) -> Self:
        try:
            si = units.si_unit(self.unit)
        except ValueError as error:
            raise KeyMistake("unit", f'{error}. Units look like "bar", "degC", "kg/h"') from None
        if self.gauge and si != units.si_unit("Pa"):
            raise KeyMistake("gauge", f"only a pressure can be gauge, and {self.unit!r} is none")
        try:
            if self.error_at(1.0) < 0:
                raise ValueError(f"must not be negative, as {self.accuracy!r} is")
        except ValueError as error:
            raise KeyMistake("accuracy", str(error)) from None
        return self

    def error_at(self, value: float) -> float:
        """By `accuracy`, in `unit`. A percentage is of the reading."""
        text = (self.accuracy or "0 %").strip().removeprefix("±")
        if share := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%", text):
            return abs(value) * float(share[1]) / 100
        si = units.si_unit(self.unit)
        example = f'1 %" or "0.2 {"K" if si == "K" else units.split_gauge(self.unit)[0]}'
        return units.quantity(text, si, example) / abs(self.to_si(0.0).factor)

    @property
    def reading(self) -> units.Conversion:
        """From the raw number to `unit`."""
        return units.Conversion(self.scale, self.offset)

    def to_si(self, ambient: float) -> units.Conversion:
        """From `unit` to SI, and to absolute pressure."""
        plain, gauge = units.split_gauge(self.unit)
        factor, offset = units.to_si(plain, units.si_unit(plain))
        return units.Conversion(factor, offset + (ambient if gauge or self.gauge else 0.0))


def check_signals(signals: Mapping[str, SignalConfig], derived: DerivedFlow | None) -> None:
    for name, signal in signals.items():
        if name in DERIVED and name not in ROLES:
            raise KeyMistake(
                f"signals.{name}",
                "kalpha works this out itself. To read the PLC's own, give it another name",
            )
        if name in ROLES:
            try:
                units.to_si(signal.unit, ROLES[name])
            except ValueError as error:
                cause = error if signal.unit else "is missing"
                raise KeyMistake(
                    f"signals.{name}.unit",
                    f'{cause}. Give the unit that the PLC or the log uses, such as "{ROLES[name]}"',
                ) from None
    by_water = derived and derived.method == "condenser"
    needed: list[tuple[str, ...]] = list(_NEEDED)
    if by_water:
        needed = [*_FOR_CONDENSER, *needed]
    elif not derived:
        needed = [FLOWS, *needed]
    for group in needed:
        if not any(name in signals for name in group):
            misspelt = suggest(group[0], (name for name in signals if name not in ROLES))
            hint = misspelt.replace("Did you mean", "Is it misspelt as")
            add = "Add it, or set evaporator.derived_flow" if group == FLOWS else "Add it"
            raise KeyMistake("signals", f"the model needs {' or '.join(group)}. {hint or add}")
    if derived and (measured := [name for name in FLOWS if name in signals]):
        raise KeyMistake(
            f"signals.{measured[0]}", "stands beside evaporator.derived_flow. Keep one of them"
        )
    if derived and not by_water and derived.speed is None:
        compressor = signals.get("compressor")
        if not compressor or units.si_unit(compressor.unit) != units.si_unit("Hz"):
            raise KeyMistake(
                "evaporator.derived_flow.speed",
                'is missing. Give a fixed one like "2900 rpm", or a signal compressor in Hz or rpm',
            )
    if "mass_flow" in signals and any(name in signals for name in FLOWS[1:]):
        raise KeyMistake(
            "signals.mass_flow", f"stands beside {' or '.join(FLOWS[1:])}. Keep one or the other"
        )
    if "time" in signals and signals["time"].node:
        raise KeyMistake(
            "signals.time.node",
            "live rig time comes from opcua.counter or the timestamps. Keep only the column",
        )
