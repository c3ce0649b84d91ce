"""Learn a map from the prior, from a part of a recording, under today's configuration."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from kalpha.errors import KalphaError
from kalpha.logs.channels import Request
from kalpha.maps.modelfile import ModelFile
from kalpha.offline.period import Period
from kalpha.offline.replay import Replay
from kalpha.offline.sources import Named, Source
from kalpha.recording.segments import time_of


class Relearned(NamedTuple):
    model: ModelFile
    summary: list[str]
    name: str
    note: str


def relearn(
    folder: Path, rig: Named, period: Period, progress: Callable[[float], None]
) -> Relearned:
    request, run = Request(folder), Replay(rig, fresh=True, plotted=False)
    source = Source(request, rig, period)
    model = run.run(source, progress)
    summary = [*run.shortfall, *request.notes, *(line.strip() for line in run.summary())]
    if not model.data.frames:
        raise KalphaError("\n".join(summary))
    first, last = source.span
    note = f"Relearned from the recording, {_shown(first, last)}."
    note += "".join(f" Left out {_shown(*ends)}." for ends in source.left_out)
    name = f"{rig[0]} relearned {datetime.now().astimezone():%d %b %H:%M:%S}"
    return Relearned(with_origin(model, source), summary, name, note)


def with_origin(model: ModelFile, source: Source) -> ModelFile:
    """With what it was learned from. A log's times are in seconds, as it counts them."""

    def ends(start: float, end: float) -> dict[str, object]:
        if not source.is_recording:
            return {"start": start / 1e6, "end": end / 1e6}
        return {"start": time_of(int(start)).isoformat(), "end": time_of(int(end)).isoformat()}

    origin = {
        "recording" if source.is_recording else "log": source.name,
        **ends(*source.span),
        "exclude": [ends(*each) for each in source.left_out],
    }
    return model.model_copy(update={"source": model.source | {"learned_from": origin}})


def _shown(start: float, end: float) -> str:
    return f"{time_of(int(start)):%Y-%m-%d %H:%M:%S} to {time_of(int(end)):%Y-%m-%d %H:%M:%S} UTC"
