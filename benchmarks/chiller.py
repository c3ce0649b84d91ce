"""The measured chiller: its map from the log and over OPC UA, its band, and drift.

The data are ASHRAE RP-1043 (Comstock and Braun, Purdue, 1999).
Usage: python -m benchmarks.chiller chiller.toml normal.csv reduced-water-flow.csv
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from CoolProp.CoolProp import PropsSI
from numpy.typing import NDArray

from benchmarks.trust import learn
from kalpha.config.loading import load
from kalpha.config.schema import RigConfig
from kalpha.evaporator.records import named
from kalpha.frames import Frame, Frames
from kalpha.learning.drift import Drift
from kalpha.learning.pipeline import Pipeline
from kalpha.learning.selection import selected
from kalpha.logs.channels import Request
from kalpha.maps import modelfile
from kalpha.maps.learned import Array, Learned, predict
from kalpha.offline.sources import Source
from tests.support.running import Running, Service


def steady_balance(log: Path) -> tuple[NDArray[np.bool_], Array, Array]:
    """Which rows are scored, their points and their Kα, worked out without kalpha's own code."""
    rows = np.genfromtxt(log, delimiter=",", names=True)
    dew = PropsSI("T", "P", rows["p_evap_bara"] * 1e5, "Q", 1, "R134a") - 273.15
    driving = rows["T_water_in_C"] - dew
    running = (rows["P_el_kW"] > 15) & (rows["mdot_kg_s"] > 0.2)
    scored = running & (driving > 1) & (rows["T_suction_C"] - dew > 0.3)
    rows, driving = rows[scored], driving[scored]
    low, high = rows["p_evap_bara"] * 1e5, rows["p_cond_bara"] * 1e5
    outlet = PropsSI("H", "P|gas", low, "T", rows["T_suction_C"] + 273.15, "R134a")
    # A few rows are just above boiling by the sensors. Unless told, CoolProp takes them as vapour.
    inlet = PropsSI("H", "P|liquid", high, "T", rows["T_liquid_C"] + 273.15, "R134a")
    superheat = (outlet - PropsSI("H", "P", low, "Q", 1, "R134a")) / 1000
    balance = rows["mdot_kg_s"] * (outlet - inlet) / (30_000 * driving)
    return scored, np.column_stack([rows["P_el_kW"], superheat]), balance


def replayed_and_live(config: Path, log: Path) -> None:
    scored, points, balance = steady_balance(log)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "model.json")
        with Running("replay", log, "--config", config, "--out", out) as replay:
            replay.process.wait()
        mean, std, _ = predict(modelfile.read(out).map, points)
    with (
        Running("simulate", "--log", log, "--config", config, "--speed", 3000),
        Service("serve", "--config", config, "--port", 0, "--data-dir", "data") as service,
    ):
        lost = service.when(
            lambda s: s["frames"]["processed"] + s["frames"]["rejected"] == len(scored), "chiller"
        )["frames"]["lost"]
        live = service.post("predict", "chiller", points=points.tolist()).json()
    print(f"RMSE of a constant  {balance.std():.3f}")
    print(f"RMSE of the map     {np.sqrt(np.mean((mean - balance) ** 2)):.4f}")
    print(f"inside ±2σ          {np.mean(np.abs(mean - balance) < 2 * std):.1%}")
    difference = max(np.abs(mean - live["mean"]).max(), np.abs(std - live["std"]).max())
    print(f"over OPC UA         differs by {difference:.1e}, with {lost} of {len(scored)} lost")


def drift_of(rig: RigConfig, reference: Learned, frames: list[Frame]) -> str:
    column = named(Pipeline(rig, reference, learning=False).process(frames))
    drift, times = Drift(reference.map(rig.gp), rig.alarms.drift), [frame.time for frame in frames]
    turns = drift.add(np.array(times), column)
    return f"{sum(bool(change) for _, change in turns)} alarms, {drift.overall or 0:+.1%}"


def inputs_of(rig: RigConfig, frames: list[Frame]) -> Array:
    return np.asarray(Pipeline(rig, learning=False).read(frames)["point"][:, : len(rig.gp.inputs)])


def held_out(config: Path, log: Path, faulty: Path, *, choose: bool) -> None:
    """With residual_std = "auto". A row is 10 s, and a load plateau about half an hour. To
    `choose` is to add the inputs that the rows which are not held out call for."""
    given = load(config).rigs["chiller"]
    rig = given = given.replace(gp=given.gp.replace(residual_std="auto"))
    frames, changed = (list(Source(Request(p), ("chiller", rig)).frames()) for p in (log, faulty))
    (scored, points, balance), row = steady_balance(log), np.arange(len(frames))
    splits = {"the last 30 %": row >= 0.7 * len(row)} | {
        f"every third {block // 6} min ({fold + 1})": row // block % 3 == fold
        for block in (60, 180)
        for fold in range(3)
    }
    print(f"{'held out':26}  RMSE  mean σ  inside  {'drift in that part':21}in {faulty.name}")
    for name, held in splits.items():
        kept = [frames[k] for k in row[~held]]
        if choose:
            inputs = selected(given, [Frames.of(kept, list(given.measured))]).inputs
            rig = given.replace(gp=given.gp.replace(inputs=inputs))
            points = np.column_stack([points[:, :2], inputs_of(rig, frames)[scored, 2:]])
            print(f"With {', '.join(axis.signal for axis in inputs)}:")
        learned = learn(rig, kept)
        mean, std, _ = predict(learned.map(rig.gp), points[held[scored]])
        error = mean - balance[held[scored]]
        own = drift_of(rig, learned, [frames[k] for k in row[held]])
        print(
            f"{name:26}{np.sqrt(np.mean(error**2)):6.3f}{std.mean():8.3f}"
            f"{np.mean(np.abs(error) < 2 * std):8.0%}  {own:21}{drift_of(rig, learned, changed)}"
        )


if __name__ == "__main__":
    paths = [Path(argument).resolve() for argument in sys.argv[1:]]
    replayed_and_live(*paths[:2])
    held_out(*paths[:3], choose=False)
    held_out(*paths[:3], choose=True)
