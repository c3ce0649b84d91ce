"""What a change of settings does to a rig, worked out before it is made."""

from functools import partial

from pydantic import BaseModel, Field

from kalpha.config.schema import RigConfig
from kalpha.learning import continuation
from kalpha.maps.learned import Learned
from kalpha.maps.modelfile import ModelFile
from kalpha.service.offloading import is_large_grid
from kalpha.service.rig import Rig
from kalpha.store.snapshots import Snapshot
from kalpha.worker.status import Quality

# A signal's keys that say how its number is understood. The others say where it is read.
_MEANING = {"unit", "gauge", "scale", "offset", "limits", "stuck_after", "accuracy"}


class Outcome(BaseModel):
    applied: bool = Field(default=False, description="False for a dry run, or if nothing differs.")
    changes: list[str] = []
    file: str | None = Field(description="Null if a change lasts only until the service stops.")
    keeps_map: bool = Field(
        default=True, description="Whether what was learned stays, as a map or as observations."
    )
    reload_plc_block: bool = Field(
        default=False, description="Whether the PLC's block must be exported and loaded anew."
    )
    consequences: list[str] = Field(default=[], description="The same and more, in words.")
    doubts: list[str] = Field(
        default=[], description="In a dry run: what would look wrong with the newest values."
    )
    backup: Snapshot | None = Field(default=None, description="The map before, if it had data.")


async def foresee(outcome: Outcome, rig: Rig, new: RigConfig) -> None:
    """Fill in what would become of the map, and of the PLC's block."""
    old, said = rig.config, outcome.consequences
    job = partial(_compare, rig.name, old, rig.worker.progress.learned, new)
    differences, goes_on, notes = await rig.offloader.run(job, large=is_large_grid(old.gp))
    outcome.keeps_map = goes_on
    if not goes_on:
        said.append(f"The map starts from the prior, since {differences}.")
    elif differences:
        said.append(f"The map is made anew from its observations, since {differences}.")
    else:
        said += ["Learning goes on from the map.", *notes]
    if rig.worker.progress.learned.frames:
        said.append("The map as it was is kept as a snapshot.")
    if not old.deploy:
        return
    if [axis.points for axis in old.gp.inputs] != [axis.points for axis in new.gp.inputs]:
        outcome.reload_plc_block = True
        said.append(
            "The PLC's block holds only a grid of the old shape. Before deploying a new map, "
            "export it as Structured Text and load that block."
        )
    if [(a.signal, a.unit) for a in old.gp.inputs] != [(a.signal, a.unit) for a in new.gp.inputs]:
        said.append("Before deploying a new map, have the PLC give its block the new inputs.")


def _compare(
    name: str, old: RigConfig, learned: Learned, new: RigConfig
) -> tuple[str, bool, list[str]]:
    """As the keeper will, when the rig starts."""
    model = ModelFile.of(name, old, learned)
    goes_on = continuation.can_go_on(model, name, new)
    return model.differences(new), goes_on, model.notes_on_going_on(name, new)


async def doubts_of(rig: Rig, new: RigConfig) -> list[str]:
    """By the physics of the newest values. There are none of a signal that is read elsewhere."""
    old = rig.config
    if _physics(old) == _physics(new):
        return []
    raw = {
        signal.name: old.signals[signal.name].reading.inverse()(signal.value)
        for signal in rig.status.signals
        if signal.value is not None and signal.quality != Quality.STALE
    }
    for name, signal in new.measured.items():
        place = signal.model_dump(exclude=_MEANING)
        if name not in raw or place != old.signals[name].model_dump(exclude=_MEANING):
            return []
    # In the other process, since trying other refrigerants holds Python's lock for long.
    return await rig.offloader.run(partial(_diagnose, new, raw), large=True)


def _physics(rig: RigConfig) -> object:
    readings = [(s.unit, s.gauge, s.scale, s.offset) for s in rig.signals.values()]
    return readings, rig.evaporator.refrigerant, rig.ambient_pressure


def _diagnose(rig: RigConfig, raw: dict[str, float]) -> list[str]:
    from kalpha.commissioning.physics.diagnosis import GRID, diagnose  # only that process needs it

    return [f"{message}." for key, message in diagnose(rig, raw) if key != GRID]
