"""The ways to the refrigerant's flow without a meter: their table, their needs, their accuracy.

Model files embed the table, so whatever it once accepted it must accept for good.
"""

import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from kalpha.config.fields import GrownTable, KeyMistake, Number, Quantity, Table

Method = Literal["source", "condenser", "polynomial", "power", "displacement"]
Standard = Literal["EN 12900", "AHRI 540"]


class Way(NamedTuple):
    accuracy: float
    """As a share of the flow, unless the table states another."""
    needs: tuple[tuple[str, ...], ...] = ()
    """One signal out of each group."""


SOURCE_FLOWS = ("source_mass_flow", "source_volume_flow")
WATER_FLOWS = ("condenser_water_mass_flow", "condenser_water_volume_flow")
_HOT_GAS = ("discharge_temperature",), ("condenser_pressure",)
WAYS: dict[Method, Way] = {
    # Two sensors' 0.1 K in a spread of 4 K, and 2 % each of the meter and the heat capacity.
    "source": Way(0.05, (SOURCE_FLOWS, ("source_temperature",), ("source_outlet_temperature",))),
    # The same with plain water, and a few per cent that the condenser loses to the room.
    "condenser": Way(
        0.05,
        (
            WATER_FLOWS,
            ("condenser_water_inlet_temperature",),
            ("condenser_water_outlet_temperature",),
            *_HOT_GAS,
        ),
    ),
    # The maker's data are of a type, from which a single compressor may differ by this much.
    "polynomial": Way(0.05, (("condenser_pressure",),)),
    # The shell and the inverter lose anything from 0 to 20 %.
    "power": Way(0.10, (("electrical_power", "compressor"), *_HOT_GAS)),
    # The volumetric efficiency runs from 0.75 to 0.95 with the pressure ratio.
    "displacement": Way(0.10),
}
# Of a volume meter with no stated accuracy: a rotameter's usual class, and the liquid's density.
VOLUME_METER_ACCURACY = 0.03
# Midway in what a compressor's shell and inverter lose.
USUAL_HEAT_LOSS = 0.1


def share_in(text: str) -> float | None:
    """0.05 for "5 %" and for "±5%"."""
    match = re.fullmatch(r"\s*±?\s*(\d+\.?\d*|\.\d+)\s*%\s*", text)
    return float(match[1]) / 100 if match else None


def _percentage(text: str) -> str:
    if share_in(text) is None:
        raise ValueError(f'must be a share of the flow, like "5 %", not {text!r}')
    return text


def _ten(coefficients: tuple[float, ...]) -> tuple[float, ...]:
    if len(coefficients) != 10:
        raise ValueError(f"must be the ten of the mass flow, C1 first, not {len(coefficients)}")
    return coefficients


_Coefficients = Annotated[tuple[Number, ...], AfterValidator(_ten)]
_Speed = Annotated[float, Quantity("Hz", "2900 rpm")]


class AtSpeed(Table):
    speed: _Speed
    coefficients: _Coefficients


class DerivedFlow(GrownTable):
    """How to work out the mass flow. Beside a meter, it only serves to check that."""

    FIRST_KEYS = ("displacement", "speed")

    method: Method
    accuracy: Annotated[str, AfterValidator(_percentage)] | None = None
    displacement: Annotated[float, Quantity("m^3", "55 cm^3", per_turn=True)] | None = None
    volumetric_efficiency: Annotated[Number, Field(gt=0, le=1)] = 0.85
    speed: _Speed | None = None
    water_heat_capacity: Annotated[float, Quantity("J/kg/K", "4.18 kJ/kg/K")] = 4180.0
    water_density: Annotated[float, Quantity("kg/m^3", "995 kg/m^3")] = 995.0
    brine: str | None = None
    source_heat_capacity: Annotated[float, Quantity("J/kg/K", "3.7 kJ/kg/K")] | None = None
    source_density: Annotated[float, Quantity("kg/m^3", "1045 kg/m^3")] | None = None
    source_mass_flow: Annotated[float, Quantity("kg/s", "0.5 kg/s")] | None = None
    heat_loss: Annotated[Number, Field(ge=0, lt=1)] | None = None
    standard: Standard | None = None
    coefficients: _Coefficients | None = None
    by_speed: Annotated[tuple[AtSpeed, ...], Field(min_length=1)] | None = None
    flow_unit: Literal["kg/s", "g/s", "kg/h", "lb/h", "lb/min"] | None = None
    rated_speed: _Speed | None = None
    rated_superheat: Annotated[float, Quantity("K", "10 K", zero=True)] | None = None
    rated_suction_temperature: Annotated[float, Quantity("K", "20 degC", absolute=True)] | None = (
        None
    )

    @property
    def has_polynomial(self) -> bool:
        return bool(self.coefficients or self.by_speed)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.method == "displacement" and self.displacement is None:
            raise KeyMistake("displacement", 'is missing. Give it for one turn, like "55 cm^3"')
        if self.method == "polynomial" and not self.has_polynomial:
            raise KeyMistake("coefficients", "is missing. Give the maker's ten for the mass flow")
        if self.has_polynomial and not self.standard:
            raise KeyMistake(
                "standard",
                'is missing. It is "EN 12900" for °C and kg/s, "AHRI 540" for °F and lb/h',
            )
        for first, second in (
            ("coefficients", "by_speed"),
            ("rated_speed", "by_speed"),
            ("rated_superheat", "rated_suction_temperature"),
        ):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise KeyMistake(first, f"stands beside {second}. Keep one of them")
        speeds = [each.speed for each in self.by_speed or ()]
        if len(set(speeds)) < len(speeds):
            raise KeyMistake("by_speed", "has a speed twice. Give each its own coefficients once")
        return self
