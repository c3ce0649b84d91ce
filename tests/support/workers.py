"""Stand-ins for a worker's program."""

import time


def deaf(pipe):
    time.sleep(600)


def silent(pipe):
    """It reports once."""
    from kalpha.devices.status import describe
    from kalpha.worker.messages import Report
    from kalpha.worker.status import WorkerStatus

    name, rig, _, progress = pipe.recv()
    status = WorkerStatus.model_construct(
        name=name, link="connected", connection=describe(rig, "opcua")
    )
    pipe.send(Report(status, progress, []))
    time.sleep(600)
