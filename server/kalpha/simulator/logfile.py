"""A log of the simulated coil as a lab's logger writes it, to practise on."""

import csv
import io
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from kalpha.arrays import Array
from kalpha.errors import KalphaError
from kalpha.files import write_bytes
from kalpha.fluids.refrigerant import ZERO_CELSIUS
from kalpha.simulator import coil_runs
from kalpha.simulator.coil import Design
from kalpha.simulator.coil_runs import AROUND, Lab
from kalpha.simulator.faults import Fault
from kalpha.simulator.hardware import REFRIGERANT

# Each column's heading and decimals.
_COLUMNS = {
    "compressor": ("Compressor speed [Hz]", 1),
    "mass_flow": ("Refrigerant mass flow [g/s]", 2),
    "evaporator_pressure": ("Evaporator pressure [bara]", 3),
    "condenser_pressure": ("Condenser pressure [bara]", 2),
    "outlet_temperature": ("Suction temperature [°C]", 2),
    "liquid_temperature": ("Liquid temperature [°C]", 2),
    "source_temperature": ("Air inlet temperature [°C]", 2),
    "defrost": ("Defrost", 0),
}
_START = datetime.fromisoformat("2025-01-13 08:00")
_MATRIX_LAB = Lab(row=2.0)
_WINTER_LAB = Lab(around=AROUND._replace(source_temperature=ZERO_CELSIUS + 2), row=5.0)
# Cold air gives less driving difference, so the superheat is kept lower: 3 to 9 K.
_WINTER_SUPERHEAT_SHARE = 0.75


def write(path: Path, faults: Sequence[Fault]) -> str:
    """A test matrix or, with the fault "frost", a frosting heat pump. Returns what it holds."""
    if len(faults) > 1 or any(f.kind != "frost" or f.start or f.size <= 0 for f in faults):
        raise KalphaError(
            "With --out, the only fault is frost, which grows anew after each defrost. Write "
            "--fault frost, or --fault frost=0.2 for an air side that loses 20 % in an hour."
        )
    if path.suffix.lower() != ".csv":
        raise KalphaError(f"{path}: the log is a CSV file. Give it a name that ends with .csv.")
    if path.exists():  # it may be a real log
        raise KalphaError(f"{path}: exists, and was left as it is. Give --out another name.")
    chance = np.random.default_rng(0)
    if faults:
        lab, what = _WINTER_LAB, "a frosting heat pump, with a defrost about every hour"
        stages, outside = coil_runs.frosting(chance, loss=faults[0].size)
        stages[:, 2] *= _WINTER_SUPERHEAT_SHARE
    else:
        lab, what = _MATRIX_LAB, "two passes through three speeds and three superheats"
        stages, outside = np.vstack([coil_runs.matrix(600), coil_runs.matrix(600)[::-1]]), None
    log = coil_runs.run(Design(), lab, stages, outside)
    columns, is_stopped = coil_runs.readings(log, lab.around, chance), log[:, 0] == 0
    columns["compressor"][is_stopped] = 0.0
    if faults:
        columns["defrost"] = is_stopped.astype(float)
    write_bytes(path, _as_csv(columns, lab.row).encode("utf-8-sig"))  # so that Excel reads the °
    return f"{len(log) * lab.row / 3600:.1f} hours of {what}. The refrigerant is {REFRIGERANT}"


def _as_csv(columns: dict[str, Array], seconds_a_row: float) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    headings, decimals = zip(*(_COLUMNS[name] for name in columns), strict=True)
    writer.writerow(["Time", *headings])
    for index, row in enumerate(np.column_stack([*columns.values()]).tolist()):
        cells = (f"{value:.{digits}f}" for value, digits in zip(row, decimals, strict=True))
        writer.writerow([_START + timedelta(seconds=index * seconds_a_row), *cells])
    return text.getvalue()
