"""The refrigerant's mass flow, from whichever sensors the rig has.

meter         ṁ, or V̇ ρ_liquid
displacement  η V n ρ_suction
condenser     ṁ_water c (T_out - T_in) / (h_discharge - h_liquid)
source        ṁ_source c (T_in - T_out) / (h_suction - h_liquid)
power         (1 - loss) P / (h_discharge - h_suction)
polynomial    X(S, D) ρ_suction / ρ_rated, at the dew points S and D of the two pressures

X = C1 + C2 S + C3 D + C4 S² + C5 S D + C6 D² + C7 S³ + C8 S² D + C9 S D² + C10 D³
"""

import math
from typing import NamedTuple

import numpy as np

from kalpha.arrays import Array
from kalpha.config import units
from kalpha.config.flow import USUAL_HEAT_LOSS, DerivedFlow, Standard
from kalpha.config.schema import RigConfig
from kalpha.config.signals import FLOWS, is_by_volume, power_signal
from kalpha.evaporator.records import Record
from kalpha.fluids import curves
from kalpha.fluids.tables import (
    CONDENSER_DEW,
    DISCHARGE,
    RATED_SUCTION,
    Tables,
    by_both,
    by_pressure,
    on_curve,
)
from rgpdkf.jit import inlined

ABSENT = -1
MASS_METER, VOLUME_METER, DISPLACEMENT, CONDENSER, SOURCE, POWER, POLYNOMIAL = range(7)
# Of a source whose heat capacity is given, and nothing else: water's, in kg/m³.
_USUAL_DENSITY = 1000.0


class _Rating(NamedTuple):
    temperature_unit: str
    flow_unit: str
    superheat: float
    """The usual one of the makers' tables, in K."""


_RATINGS: dict[Standard, _Rating] = {
    "EN 12900": _Rating("degC", "kg/s", superheat=10.0),
    "AHRI 540": _Rating("degF", "lb/h", superheat=20 / 1.8),
}


class Loop(NamedTuple):
    """Water or brine through a heat exchanger. Whole numbers are places among the signals."""

    warm: int = ABSENT
    cold: int = ABSENT
    mass_flow: int = ABSENT
    volume_flow: int = ABSENT
    fixed_flow: float = 0.0
    heat_capacity: Array = curves.NO_CURVE
    density: Array = curves.NO_CURVE


class Polynomial(NamedTuple):
    """A compressor maker's mass flow, in the form of EN 12900 or AHRI 540."""

    speeds: Array = np.zeros(1)
    """Rising. A single 0 stands for a compressor that has only one."""
    coefficients: Array = np.zeros((1, 10))
    """For each speed, giving kg/s."""
    per_kelvin: float = 1.0
    at_zero_kelvin: float = 0.0
    """With `per_kelvin`: from K to the standard's degrees."""
    superheat: float = 0.0
    suction_temperature: float = 0.0
    """The rated one, or 0 where the superheat is rated."""


class Flow(NamedTuple):
    """A method, and what it reads. Whole numbers are places among the signals."""

    method: int
    first_meter: int = ABSENT
    last_meter: int = ABSENT
    compressor: int = ABSENT
    power: int = ABSENT
    condenser_pressure: int = ABSENT
    discharge_temperature: int = ABSENT
    speed: float = 0.0
    """0 if it is a signal."""
    swept: float = 0.0
    """The volume that is drawn in with each turn."""
    power_share: float = 0.0
    """That reaches the refrigerant."""
    loop: Loop = Loop()
    polynomial: Polynomial = Polynomial()


class Suction(NamedTuple):
    """The gas at the compressor's inlet, in Pa, K and kg/m³."""

    pressure: float
    dew_temperature: float
    density: float


def flow_of(rig: RigConfig) -> Flow:
    """The rig's way to the mass flow, in the form that compiled code reads."""
    place = {name: index for index, name in enumerate(rig.measured)}
    if not (derived := rig.derived_flow):
        meters = [place[name] for name in FLOWS if name in place]
        method = VOLUME_METER if is_by_volume(rig.signals) else MASS_METER
        return Flow(method, first_meter=meters[0], last_meter=meters[-1])
    flow = Flow(
        ABSENT,
        compressor=place.get("compressor", ABSENT),
        condenser_pressure=place.get("condenser_pressure", ABSENT),
        discharge_temperature=place.get("discharge_temperature", ABSENT),
        speed=float(derived.speed or 0.0),
    )
    match derived.method:
        case "displacement":
            swept = derived.volumetric_efficiency * (derived.displacement or 0.0)
            return flow._replace(method=DISPLACEMENT, swept=float(swept))
        case "condenser":
            return flow._replace(method=CONDENSER, loop=_condenser_loop(derived, place))
        case "source":
            return flow._replace(method=SOURCE, loop=_source_loop(derived, place))
        case "power":
            loss = USUAL_HEAT_LOSS if derived.heat_loss is None else derived.heat_loss
            power = place[power_signal(rig.signals)]
            return flow._replace(method=POWER, power=power, power_share=1.0 - loss)
        case "polynomial":
            return flow._replace(method=POLYNOMIAL, polynomial=_polynomial(derived))


def _condenser_loop(derived: DerivedFlow, place: dict[str, int]) -> Loop:
    return Loop(
        warm=place["condenser_water_outlet_temperature"],
        cold=place["condenser_water_inlet_temperature"],
        mass_flow=place.get("condenser_water_mass_flow", ABSENT),
        volume_flow=place.get("condenser_water_volume_flow", ABSENT),
        heat_capacity=curves.constant(derived.water_heat_capacity),
        density=curves.constant(derived.water_density),
    )


def _source_loop(derived: DerivedFlow, place: dict[str, int]) -> Loop:
    heat_capacity, density = curves.liquid(derived.brine or "water")
    if derived.source_heat_capacity:
        heat_capacity = curves.constant(derived.source_heat_capacity)
    if derived.source_density or (derived.source_heat_capacity and not derived.brine):
        density = curves.constant(derived.source_density or _USUAL_DENSITY)
    return Loop(
        warm=place["source_temperature"],
        cold=place["source_outlet_temperature"],
        mass_flow=place.get("source_mass_flow", ABSENT),
        volume_flow=place.get("source_volume_flow", ABSENT),
        fixed_flow=float(derived.source_mass_flow or 0.0),
        heat_capacity=heat_capacity,
        density=density,
    )


def _polynomial(derived: DerivedFlow) -> Polynomial:
    assert derived.standard
    rating = _RATINGS[derived.standard]
    sets = sorted((each.speed, each.coefficients) for each in derived.by_speed or ())
    sets = sets or [(derived.rated_speed or 0.0, derived.coefficients or ())]
    to_si = units.to_si(derived.flow_unit or rating.flow_unit, "kg/s").factor
    degrees = units.to_si(rating.temperature_unit, "K").inverse()
    superheat = rating.superheat if derived.rated_superheat is None else derived.rated_superheat
    return Polynomial(
        speeds=np.array([speed for speed, _ in sets]),
        coefficients=to_si * np.array([coefficients for _, coefficients in sets]),
        per_kelvin=degrees.factor,
        at_zero_kelvin=degrees.offset,
        superheat=float(superheat),
        suction_temperature=float(derived.rated_suction_temperature or 0.0),
    )


@inlined
def mass_flow(
    flow: Flow, tables: Tables, si: Array, now: Record, suction: Suction, liquid_density: float
) -> tuple[float, int]:
    """ṁ in kg/s by the equations above, and the place of the signal to blame if it is NaN.

    `si` has the frame's signals in SI, and `now` its inlet and outlet enthalpies.
    """
    if flow.method == MASS_METER:
        return (si[flow.first_meter] + si[flow.last_meter]) / 2, flow.first_meter  # of one, or two
    if flow.method == VOLUME_METER:
        return si[flow.first_meter] * liquid_density, flow.first_meter
    speed = flow.speed if flow.speed else si[flow.compressor]
    if flow.method == DISPLACEMENT:
        return flow.swept * speed * suction.density, flow.compressor
    if flow.method == POLYNOMIAL:
        dew = by_pressure(tables, CONDENSER_DEW, si[flow.condenser_pressure])[0]
        return _by_polynomial(flow.polynomial, tables, suction, dew, speed), flow.condenser_pressure
    heat = flow.power_share * si[flow.power] if flow.method == POWER else _heat(flow.loop, si)
    if flow.method == SOURCE:
        return heat / (now.outlet_enthalpy - now.inlet_enthalpy), flow.loop.cold
    hot = flow.discharge_temperature
    gas = by_both(tables, DISCHARGE, si[flow.condenser_pressure], si[hot])[0]
    rise = gas - (now.outlet_enthalpy if flow.method == POWER else now.inlet_enthalpy)
    return (heat / rise if rise > 0 else math.nan), hot


@inlined
def _heat(loop: Loop, si: Array) -> float:
    """What the loop's liquid gives or takes, in W: ṁ c (T_warm - T_cold)."""
    warm, cold = si[loop.warm], si[loop.cold]
    mean = (warm + cold) / 2
    if loop.mass_flow != ABSENT:
        liquid = si[loop.mass_flow]
    elif loop.volume_flow != ABSENT:
        liquid = si[loop.volume_flow] * on_curve(loop.density, mean)
    else:
        liquid = loop.fixed_flow
    return float(liquid * on_curve(loop.heat_capacity, mean) * (warm - cold))


@inlined
def _by_polynomial(
    maker: Polynomial, tables: Tables, suction: Suction, condenser_dew: float, speed: float
) -> float:
    """Between two rated speeds it is a straight line, and beyond them it goes with the speed."""
    s = suction.dew_temperature * maker.per_kelvin + maker.at_zero_kelvin
    d = condenser_dew * maker.per_kelvin + maker.at_zero_kelvin
    above = 0
    while above < len(maker.speeds) - 1 and maker.speeds[above] < speed:
        above += 1
    rated, fast = _cubic(maker.coefficients[above], s, d), maker.speeds[above]
    if above and speed < fast:
        share = (fast - speed) / (fast - maker.speeds[above - 1])
        rated += share * (_cubic(maker.coefficients[above - 1], s, d) - rated)
    elif fast:
        rated *= speed / fast
    temperature = max(maker.suction_temperature, suction.dew_temperature)
    if not maker.suction_temperature:
        temperature += maker.superheat
    return (
        rated * suction.density / by_both(tables, RATED_SUCTION, suction.pressure, temperature)[2]
    )


@inlined
def _cubic(c: Array, s: float, d: float) -> float:
    linear = c[0] + c[1] * s + c[2] * d
    square = c[3] * s * s + c[4] * s * d + c[5] * d * d
    return float(linear + square + s * s * (c[6] * s + c[7] * d) + d * d * (c[8] * s + c[9] * d))
