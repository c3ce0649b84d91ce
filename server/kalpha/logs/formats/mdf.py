"""ASAM MDF 3 and 4: groups of channels, each with a time of its own."""

from collections import Counter

import numpy as np

from kalpha.logs.cells import check_count
from kalpha.logs.channels import Channel, Request
from kalpha.logs.libraries import damaged, extra


def read(request: Request) -> list[Channel]:
    library = extra(request, "asammdf", "an MDF file")
    channels: list[Channel] = []
    with damaged(request, "MDF"), request.path.open("rb") as raw, library.MDF(raw) as file:
        places = [
            (each.name, group, index)
            for group, content in enumerate(file.groups)
            for index, each in enumerate(content.channels)
            if index != file.masters_db.get(group)
        ]
        counts, total = Counter(name for name, *_ in places), 0
        for own, group, index in places:
            name = own if counts[own] == 1 else f"{own} {group + 1}"
            if not request.wants(name):
                channels.append(Channel(name, "", np.empty(0)))
                continue
            signal = file.get(group=group, index=index, ignore_invalidation_bits=True)
            if signal.samples.dtype.kind not in "fiub" or signal.samples.ndim != 1:
                request.notes.append(f"{name!r} holds no plain numbers, and is no channel.")
                continue
            check_count(request, total := total + len(signal.samples))
            values = signal.samples.astype(np.float64)
            if signal.invalidation_bits is not None:
                values[np.asarray(signal.invalidation_bits, dtype=bool)] = np.nan
            channels.append(
                Channel(name, signal.unit, values, signal.timestamps.astype(np.float64))
            )
    if not channels:
        raise request.error("has no channel with numbers.")
    return channels
