"""Score a map of the measured chiller, and compare its replay with the same log over OPC UA.

The data are ASHRAE RP-1043 (Comstock and Braun, Purdue, 1999).
Usage: chiller.py normal.csv chiller.toml
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from CoolProp.CoolProp import PropsSI

from harness import get, post, started, wait_for
from kalpha import modelfile
from kalpha.learned import Array, predict


def steady_balance(log: Path) -> tuple[Array, Array]:
    """The operating points and their Kα, worked out without kalpha's own code."""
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
    return np.column_stack([rows["P_el_kW"], superheat]), balance


def main(log: Path, config: Path) -> None:
    points, balance = steady_balance(log)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "model.json")
        with started("replay", log, "--config", config, "--out", out) as replay:
            replay.process.wait()
        mean, std, _ = predict(modelfile.read(out).map, points)
        with (
            started("simulate", "--log", log, "--config", config, "--speed", 3000),
            started("serve", "--config", config, "--port", 0, "--data-dir", folder) as service,
        ):
            rig, total = f"{service.url()}/rigs/chiller", len(log.read_text().splitlines()) - 1
            wait_for(lambda: sum(get(rig)["frames"][k] for k in ("processed", "rejected")) == total)
            frames, live = get(rig)["frames"], post(f"{rig}/predict", {"points": points.tolist()})
    print(f"RMSE of a constant  {balance.std():.3f}")
    print(f"RMSE of the map     {np.sqrt(np.mean((mean - balance) ** 2)):.4f}")
    print(f"inside ±2σ          {np.mean(np.abs(mean - balance) < 2 * std):.1%}")
    difference = max(np.abs(mean - live["mean"]).max(), np.abs(std - live["std"]).max())
    print(f"over OPC UA         differs by {difference:.1e}, with {frames['lost']} of {total} lost")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
