"""A log as the frames that a live rig would have sent."""

from pathlib import Path

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError
from kalpha.frames import Frame
from kalpha.logs.table import read_table


def read_frames(path: Path, rig: RigConfig) -> list[Frame]:
    """A frame for each row. Without a `time` signal, rows are one `cycle` apart."""
    table = read_table(path, [signal.column or name for name, signal in rig.signals.items()])
    if not table.rows:
        raise KalphaError(f"{path}: has headings, but no rows of data.")
    columns = dict(zip(rig.signals, table.values.T, strict=True))
    if clock := rig.signals.get("time"):
        factor = clock.scale * clock.to_si(0.0).factor
        raw = columns.pop("time")
        times = (raw - raw[0]) * factor
        if not np.isfinite(times).all():
            line = table.lines[int(np.argmin(np.isfinite(times)))]
            raise KalphaError(f"{path}: line {line} has no time. Fill it in, or delete the line.")
        steps = np.diff(times)
        if (steps <= 0).sum() > len(steps) / 10 + 1:
            line = table.lines[int(np.argmax(steps <= 0)) + 1]
            raise KalphaError(
                f"{path}: time stands still or runs backwards at line {line} and often after. Sort "
                "the rows by time, or remove the `time` signal to take them as one `cycle` apart."
            )
    else:
        times = np.arange(len(table.rows)) * rig.cycle
    rows = np.column_stack(list(columns.values())).tolist()
    return [
        Frame(time, dict(zip(columns, row, strict=True)))
        for time, row in zip(times.tolist(), rows, strict=True)
    ]
