"""A rig's signals: where each comes from, and what the evaporator model needs of them."""

import warnings
from collections.abc import Mapping
from typing import Annotated, Self, final

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from kalpha.config import units
from kalpha.config.estimator import EvaporatorConfig
from kalpha.config.fields import Flag, KeyMistake, Number, Quantity, Range
from kalpha.config.flow import (
    SOURCE_FLOWS,
    VOLUME_METER_ACCURACY,
    WAYS,
    DerivedFlow,
    Method,
    share_in,
)
from kalpha.config.opcua import Place
from kalpha.config.registers import Register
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
# These have their meaning only where it is used, and with a unit of this kind. Elsewhere, a signal
# of such a name is the rig's own, and may be anything.
OPTIONAL_ROLES = {
    "defrost": "",
    "electrical_power": "W",
    "source_pressure": "Pa",
    "source_outlet_temperature": "K",
    "source_mass_flow": "kg/s",
    "source_volume_flow": "m^3/s",
}
FLOWS = ("mass_flow", "valve_mass_flow", "compressor_mass_flow")
# One signal out of each group.
_NEEDED = (
    ("evaporator_pressure", "evaporation_temperature"),
    ("outlet_temperature", "outlet_enthalpy"),
    ("liquid_temperature", "inlet_enthalpy"),
)
# What the model works out, for use as a GP input: the SI unit, and whether it is a difference.
DERIVED = {
    "superheat_enthalpy": ("J/kg", True),
    "superheat": ("K", True),
    "temperature_difference": ("K", True),
    "evaporation_temperature": ("K", False),
    "mass_flow": ("kg/s", False),
    "run_time": ("s", True),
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


# Every pydantic class has a method `register`, from ABCMeta. A subclass would take that for the
# key's default, so the key stands here and not in `Register`, and this class must have no subclass.
warnings.filterwarnings("ignore", 'Field name "register" in "SignalConfig"', UserWarning)


@final
class SignalConfig(Place, Register):
    device: str | None = None
    register: Annotated[int, Field(strict=True, ge=0, le=65535)] | None = None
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
        if (share := share_in(text)) is not None:
            return abs(value) * share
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


Signals = Mapping[str, SignalConfig]


def has(signals: Signals, name: str, si: str) -> bool:
    """Whether there is such a signal, in a unit of this kind."""
    return name in signals and units.si_unit(signals[name].unit) == units.si_unit(si)


def is_derived(signals: Signals, name: str) -> bool:
    """A signal `run_time` is the rig's own, and takes the place of the one that is counted."""
    return name in DERIVED and not (name == "run_time" and name in signals)


def is_by_volume(signals: Signals) -> bool:
    """Whether `mass_flow` is the reading of a volume meter in the liquid line."""
    return has(signals, "mass_flow", "m^3/s")


def power_signal(signals: Signals) -> str:
    return "electrical_power" if has(signals, "electrical_power", "W") else "compressor"


def flow_in_use(signals: Signals, evaporator: EvaporatorConfig) -> DerivedFlow | None:
    """None where there is a meter."""
    return None if any(name in signals for name in FLOWS) else evaporator.derived_flow


def flow_accuracy(signals: Signals, evaporator: EvaporatorConfig) -> float | None:
    """As a share, of a flow that is worked out. None where its signal's own accuracy says all."""
    if derived := flow_in_use(signals, evaporator):
        return share_in(derived.accuracy) if derived.accuracy else WAYS[derived.method].accuracy
    is_unstated = is_by_volume(signals) and not signals["mass_flow"].accuracy
    return VOLUME_METER_ACCURACY if is_unstated else None


def possible_ways(signals: Signals, derived: DerivedFlow | None) -> list[Method]:
    """The ways to the flow that these signals and settings allow, besides a meter."""
    has_data = {
        "displacement": derived and derived.displacement,
        "polynomial": derived and derived.has_polynomial,
    }
    return [
        way
        for way in WAYS
        if has_data.get(way, True)
        and all(
            any(has(signals, n, si) for n, si in group.items()) for group in _needs(way, derived)
        )
    ]


def used_by_flow(signals: Signals, derived: DerivedFlow) -> set[str]:
    """The signals that its method reads."""
    groups = _needs(derived.method, derived)
    return {next((n for n in group if has(signals, n, group[n])), "") for group in groups} - {""}


def _needs(way: Method, derived: DerivedFlow | None) -> list[dict[str, str]]:
    """One signal out of each group, with its SI unit."""
    kinds = ROLES | OPTIONAL_ROLES | {"compressor": "W"}
    is_fixed = derived and derived.source_mass_flow
    groups = [
        {name: kinds[name] for name in group}
        for group in WAYS[way].needs
        if not (group == SOURCE_FLOWS and is_fixed)
    ]
    is_scaled = way == "polynomial" and derived and (derived.rated_speed or derived.by_speed)
    if (way == "displacement" or is_scaled) and not (derived and derived.speed):
        groups.append({"compressor": "Hz"})
    return groups


def _check_unit(signals: Signals, name: str, si: str) -> None:
    try:
        units.to_si(signals[name].unit, si)
    except ValueError as error:
        cause = error if signals[name].unit else "is missing"
        raise KeyMistake(
            f"signals.{name}.unit",
            f'{cause}. Give the unit that the PLC or the log uses, such as "{si}"',
        ) from None


def _require(signals: Signals, group: tuple[str, ...], way_out: str = "Add it") -> None:
    if not any(name in signals for name in group):
        own = (name for name in signals if name not in ROLES | OPTIONAL_ROLES)
        hint = suggest(group[0], own).replace("Did you mean", "Is it misspelt as")
        raise KeyMistake("signals", f"the model needs {' or '.join(group)}. {hint or way_out}")


def _check_flow(signals: Signals, derived: DerivedFlow) -> None:
    for group in _needs(derived.method, derived):
        if any(has(signals, name, si) for name, si in group.items()):
            continue
        if group == {"compressor": "Hz"}:
            raise KeyMistake(
                "evaporator.derived_flow.speed",
                'is missing. Give a fixed one like "2900 rpm", or a signal compressor in Hz or rpm',
            )
        names = tuple(name for name in group if name != "compressor")
        _require(signals, names)
        for name in signals.keys() & names:
            _check_unit(signals, name, group[name])
    if derived.method == "source":
        meters = [name for name in SOURCE_FLOWS if name in signals]
        if len(meters) + bool(derived.source_mass_flow) > 1:
            raise KeyMistake(f"signals.{meters[0]}", "is not the source's only flow. Keep one")
    is_unscaled = derived.coefficients and not derived.rated_speed
    if is_unscaled and (derived.speed or has(signals, "compressor", "Hz")):
        raise KeyMistake(
            "evaporator.derived_flow.rated_speed",
            'is missing. Give the speed that the coefficients hold for, like "50 Hz"',
        )


def _check_source(signals: Signals, fluid: str | None) -> None:
    if not fluid:
        way_out = "Add it, or give source_pressure and evaporator.source_fluid"
        _require(signals, ("source_temperature",), way_out)
    elif "source_temperature" in signals:
        raise KeyMistake(
            "evaporator.source_fluid",
            "is for a source that is known only by its pressure. Remove it, or source_temperature. "
            "A brine's name goes in derived_flow.brine",
        )
    else:
        _require(signals, ("source_pressure",))
        _check_unit(signals, "source_pressure", "Pa")


def check_signals(signals: Signals, evaporator: EvaporatorConfig) -> None:
    for name in signals:
        if is_derived(signals, name) and name not in ROLES:
            raise KeyMistake(
                f"signals.{name}",
                "kalpha works this out itself. To read the PLC's own, give it another name",
            )
        if name in ROLES and not (name == "mass_flow" and is_by_volume(signals)):
            _check_unit(signals, name, ROLES[name])
    if evaporator.derived_flow:
        _check_flow(signals, evaporator.derived_flow)
    else:
        _require(signals, FLOWS, "Add it, or set evaporator.derived_flow")
    _check_source(signals, evaporator.source_fluid)
    for group in _NEEDED:
        _require(signals, group)
    if is_by_volume(signals) and "inlet_enthalpy" in signals:
        raise KeyMistake(
            "signals.mass_flow",
            "is a volume flow, whose density needs liquid_temperature in place of inlet_enthalpy",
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
