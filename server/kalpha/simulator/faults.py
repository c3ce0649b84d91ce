"""What can go wrong on the simulated rig. A sensor's fault misleads its PLC too."""

import random
import re
from collections.abc import Sequence
from typing import NamedTuple

from kalpha.errors import KalphaError

# The usual size of each: heat transfer lost as a share (on the coil, of its air side), kelvin on
# the outlet sensor, a share of the frames.
SIZES = {"frost": 0.1, "offset": 1.0, "spikes": 0.001, "stuck": 1.0}
# Frost takes this many seconds to form.
_FROST_TIME = 5.0
# The tags that a spike can hit, and its largest size in each one's unit.
_SPIKES = {
    "OutletTemperature": 8.0,
    "LiquidTemperature": 8.0,
    "SourceTemperature": 8.0,
    "EvaporatorPressure": 0.8,
    "ValveMassFlow": 25.0,
    "CompressorMassFlow": 25.0,
}
_NUMBER = r"-?\d+\.?\d*(?:e-?\d+)?"


class Fault(NamedTuple):
    kind: str
    size: float
    start: float = 0.0
    """In seconds of rig time."""


def parse(text: str) -> Fault:
    match = re.fullmatch(rf"([a-z]+)(?:=({_NUMBER}))?(?:@({_NUMBER}))?", text)
    if not match or match[1] not in SIZES:
        raise KalphaError(
            f"--fault {text!r} is not understood. Write it like frost=0.1@60, for 10 % less Kα "
            f"from 60 s on. The kinds are {', '.join(SIZES)}."
        )
    fault = Fault(match[1], float(match[2] or SIZES[match[1]]), float(match[3] or 0))
    lowest, highest = {"frost": (-0.3, 0.5), "offset": (-5, 5)}.get(fault.kind, (0, 1))
    if not lowest <= fault.size <= highest:
        raise KalphaError(f"--fault {text!r}: the size must be from {lowest} to {highest}.")
    return fault


class Faults:
    def __init__(self, faults: Sequence[Fault], seed: int) -> None:
        self._faults = faults
        self._chance = random.Random(f"faults {seed}")  # its own, so that the noise stays the same
        self._stuck_at: float | None = None

    def heat_left(self, time: float) -> float:
        left = 1.0
        for kind, size, start in self._faults:
            if kind == "frost" and time > start:
                left *= 1 - size * min((time - start) / _FROST_TIME, 1.0)
        return left

    def spoil(self, time: float, tags: dict[str, float]) -> None:
        chance = self._chance
        for kind, size, start in self._faults:
            if time < start:
                continue
            if kind == "offset":
                tags["OutletTemperature"] += size
            elif kind == "stuck":
                self._stuck_at = self._stuck_at or tags["OutletTemperature"]
                tags["OutletTemperature"] = self._stuck_at
            elif kind == "spikes" and chance.random() < size:
                name = chance.choice(list(_SPIKES))
                tags[name] += chance.choice((-1, 1)) * chance.uniform(0.2, 1) * _SPIKES[name]
