"""A rig that recorded the simulated coil yesterday, with an hour of frost in the middle."""

import re
import time
from contextlib import contextmanager
from functools import cache

import numpy as np

from benchmarks.coil_cases import Case, matrix
from kalpha.config.loading import parse
from kalpha.frames import Frames
from kalpha.learning.pipeline import Pipeline
from kalpha.recording.recorder import Batch, Recorder
from kalpha.recording.segments import folder_of
from tests.support.plc import Plc, node
from tests.support.rigs import DEMO, demo_tags, edit, rig_of, write
from tests.support.running import Service

RIGHT = edit(
    re.sub(r"(?m)^compressor_mass_flow = .*\n", "", DEMO),
    ("\nvalve_mass_flow =", "\nmass_flow ="),
    (
        '"superheat_enthalpy", unit = "kJ/kg", range = [3, 11]',
        '"superheat", unit = "K", range = [4, 12]',
    ),
).replace("nsu=urn:kalpha:simulator;s=", node(""))
WRONG = edit(RIGHT, ('unit = "g/s"', 'unit = "g/s", scale = 1.25'))
CLEAN = Case(np.vstack([matrix(300)] * 2), seed=81)
START = int(time.time()) - 86_400
FROST = START + 5400, START + 8999
END = START + 11_699


@cache
def frames():
    cases = CLEAN, Case(matrix(400), frost=(0.0, 0.7), seed=82), Case(matrix(300), seed=83)
    parts = [case.columns() for case in cases]
    columns = {name: np.concatenate([p[name] for p in parts]) for name in rig_of(RIGHT).measured}
    times = np.arange(END - START + 1.0)
    return Frames(times, columns, np.isin(times + START, (FROST[0], FROST[1] + 1)))


def record(data_dir, text):
    """As a worker with this configuration would have. Returns the recording, and its map."""
    rig = parse(text, data_dir / "rig.toml").rigs["demo"]
    folder, log = folder_of(data_dir, "demo"), frames()
    pipeline, recorder = Pipeline(rig, learning=True), Recorder(folder, "demo", rig)
    recorder.mark(START * 10**6 - 1, 0, "start", pipeline.learned())
    batch = Batch(
        moments=(START + log.times.astype(np.int64)) * 10**6,
        last_frame=len(log),
        rig_times=log.times,
        restarts=log.restarts,
        learning=True,
        values=np.column_stack([log.columns[name] for name in rig.measured]),
        estimates=pipeline.process(log),
    )
    recorder.add(batch)
    recorder.close(patience=60)
    return folder, pipeline.learned()


@contextmanager
def corrected(folder):
    """A live rig that has learned with a wrong flow scale, and was restarted with the right one."""
    with Plc(tags=demo_tags()) as plc:

        def serve(text):
            config = write(folder / "rig.toml", text, (":4840", f":{plc.port}"))
            return Service("serve", "--config", config, "--port", 0, "--data-dir", folder)

        _, wrong = record(folder, WRONG)
        with serve(WRONG) as service:
            service.when(lambda status: status["learned_seconds"] > 0)
            assert service.interrupt() == 0
        with serve(RIGHT) as service:
            service.wrong = wrong
            service.after_frames(50)
            yield service
