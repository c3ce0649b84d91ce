"""The measured chiller's map from its log and its refrigerant's name alone, with no edit.

Usage: python -m benchmarks.first_map normal.csv
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.chiller import inputs_of, steady_balance
from kalpha.config.loading import load
from kalpha.logs.channels import Request
from kalpha.maps import modelfile
from kalpha.maps.learned import predict
from kalpha.offline.sources import Source
from tests.support.running import Running

# The α A by which `steady_balance` states its Kα, in W/K.
SCORED_AT = 30_000

log = Path(sys.argv[1]).resolve()
with tempfile.TemporaryDirectory() as folder:
    config, out = Path(folder, "rig.toml"), Path(folder, "model.json")
    for command in (
        ("init", "--log", log, "--refrigerant", "R134a", "--out", config),
        ("replay", log, "--config", config, "--out", out),
    ):
        with Running(*command) as run:
            assert run.process.wait() == 0
            print(run.output)
    rig, learned = load(config).rigs["lab"], modelfile.read(out).map

scored, _, balance = steady_balance(log)
points = inputs_of(rig, list(Source(Request(log), ("lab", rig)).frames()))[scored]
mean = predict(learned, points)[0] * rig.evaporator.area * rig.evaporator.alpha / SCORED_AT
print(f"RMSE of a constant  {balance.std():.3f}")
print(f"RMSE of the map     {np.sqrt(np.mean((mean - balance) ** 2)):.4f}")
