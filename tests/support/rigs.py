"""Configurations and logs for tests, written by code."""

import csv
import re
import tomllib
from functools import cache

from CoolProp.CoolProp import PropsSI

from kalpha.config.schema import Config
from kalpha.frames import Frame
from kalpha.learning.pipeline import Pipeline
from kalpha.maps.modelfile import ModelFile
from kalpha.resources import TEMPLATE
from kalpha.simulator import rig as simulated

# The demo's rig, with a column for each signal that is named like its node.
DEMO = re.sub(
    r's=(\w+)", unit', r's=\1", column = "\1", unit', TEMPLATE.read_text(encoding="utf-8")
)

# The same for the paper's method, which must be told the sizes that the adaptive one learns.
PAPER = (
    DEMO.replace('area = "2.5', 'volume = "40 L"\nsensor_lag = "2 s"\narea = "2.5')
    .replace("prior_std = 0.3", 'length_scale = 2.0\nresidual_std = "auto"\nprior_std = 0.3')
    .replace('"70 J/kg"', '"45 J/kg"')  # behind the sensor's lag, the liquid's noise is smoothed
    .replace("measurement_std", 'method = "paper"\nprocess_std = "100 J/kg"\nmeasurement_std')
)

# A rig with one flow meter and no lag, whose steady frames `steady` works out independently.
PLAIN = """
[rigs.lab]
cycle = "1 s"

[rigs.lab.signals]
compressor = { column = "speed", unit = "Hz" }
mass_flow = { column = "flow", unit = "kg/s" }
evaporator_pressure = { column = "p0", unit = "bar" }
condenser_pressure = { column = "pc", unit = "bar" }
outlet_temperature = { column = "T_out", unit = "degC" }
liquid_temperature = { column = "T_liquid", unit = "degC" }
source_temperature = { column = "T_source", unit = "degC" }

[rigs.lab.evaporator]
refrigerant = "R134a"
volume = "0.01 m^3"
area = "2 m^2"
alpha = "150 W/m^2/K"

[rigs.lab.gp]
inputs = [
  { signal = "compressor", unit = "Hz", range = [30, 70], points = 5 },
  { signal = "superheat_enthalpy", unit = "kJ/kg", range = [2, 10], points = 5 },
]
"""


def edit(text, *replacements):
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return text


def rig_of(text, *replacements):
    (rig,) = Config.model_validate(tomllib.loads(edit(text, *replacements))).rigs.values()
    return rig


def write(path, text, *replacements):
    path.write_text(edit(text, *replacements), encoding="utf-8")
    return path


@cache
def steady(kalpha=1.2, speed=50.0, superheat=6.0, fluid="R134a", bar=3.0):
    """The signals of `PLAIN` in the steady state with this Kα, for a fluid without glide."""
    dew = PropsSI("T", "P", bar * 1e5, "Q", 1, fluid)
    outlet = PropsSI("H", "P", bar * 1e5, "T", dew + superheat, fluid)
    inlet = PropsSI("H", "P", 4 * bar * 1e5, "T", dew + 30, fluid)
    return {
        "compressor": speed,
        "mass_flow": kalpha * 300 * 15 / (outlet - inlet),
        "evaporator_pressure": bar,
        "condenser_pressure": 4 * bar,
        "outlet_temperature": dew + superheat - 273.15,
        "liquid_temperature": dew + 30 - 273.15,
        "source_temperature": dew + 15 - 273.15,
    }


@cache
def profile():
    """One profile of the simulator: its frames for `DEMO`, and the truth of each."""
    tags, truths = simulated.SimulatedRig().take(simulated.PROFILE_CYCLES)
    return simulated.as_frames(tags, rig_of(DEMO)), truths


@cache
def learned_model(inputs=2, frames=9000):
    """A model file of the simulator with this many inputs, from the start of its profile."""
    rig = rig_of(demo_with(inputs))
    pipeline = Pipeline(rig, learning=True)
    pipeline.process(profile()[0][:frames])
    return ModelFile.of("demo", rig, pipeline.learned())


def demo_with(inputs):
    axes = [
        '{ signal = "compressor", unit = "Hz", range = [30, 70], points = 5 }',
        '{ signal = "superheat_enthalpy", unit = "kJ/kg", range = [3, 11], points = 4 }',
        '{ signal = "source_temperature", unit = "degC", range = [18, 22], points = 3 }',
        '{ signal = "condenser_pressure", unit = "bar", range = [9, 11], points = 2 }',
    ]
    return re.sub(r"(?s)inputs = \[.*?\n\]", f"inputs = [{', '.join(axes[:inputs])}]", DEMO)


def write_log(path, rig, rows):
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(signal.column for signal in rig.signals.values())
        writer.writerows([row[name] for name in rig.signals] for row in rows)
    return path


def demo_tags():
    """Settings for the node-opcua PLC: one operating point of `DEMO`, with a ripple on each tag."""
    point = [50, 31.7, 31.7, 2.865, 10.0, 7.3, 30.0, 20.0]
    return {
        signal.column: {"base": value, "step": value * 1e-4, "period": 3 + index}
        for index, (signal, value) in enumerate(
            zip(rig_of(DEMO).signals.values(), point, strict=True)
        )
    }


def in_kelvin(*replacements):
    """`PLAIN`, over a superheat of 4 to 12 K."""
    axis = '"superheat_enthalpy", unit = "kJ/kg", range = [2, 10]'
    return rig_of(PLAIN, (axis, '"superheat", unit = "K", range = [4, 12]'), *replacements)


def sloping(speed, superheat):
    """A true Kα."""
    return 1.0 + 0.005 * (speed - 50) - 0.012 * (superheat - 8)


def at(speed, superheat=8.0, share=1.0):
    """The signals of `PLAIN`, settled at this share of `sloping`."""
    return steady(share * sloping(speed, superheat), float(speed), float(superheat))


def pipeline_of(rig, rows, start=None):
    """After these rows, one cycle apart."""
    pipeline = Pipeline(rig, start, learning=True)
    pipeline.process(Frame(k * rig.cycle, row) for k, row in enumerate(rows))
    return pipeline
