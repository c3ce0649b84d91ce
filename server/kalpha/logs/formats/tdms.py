"""NI's TDMS: groups of channels, timed as waveforms or by a channel beside them."""

from collections import Counter
from typing import Any

import numpy as np

from kalpha.logs.cells import check_count
from kalpha.logs.channels import Channel, Request, give_times, may_be_clock, split_heading
from kalpha.logs.libraries import damaged, extra

_SECOND = np.timedelta64(1, "s")
_1970 = np.datetime64("1970-01-01")


def read(request: Request) -> list[Channel]:
    library = extra(request, "nptdms", "a TDMS file")
    with damaged(request, "TDMS"), library.TdmsFile.open(request.path) as file:
        counts = Counter(each.name for group in file.groups() for each in group.channels())
        channels: list[Channel] = []
        for group in file.groups():
            found: list[Channel] = []
            for each in group.channels():
                if each.dtype.kind not in "fiubM" or not len(each):
                    request.notes.append(f"{each.name!r} holds no numbers, and is no channel.")
                    continue
                check_count(request, sum(len(c.values) for c in channels + found) + len(each))
                found.append(_channel(request, each, is_unique=counts[each.name] == 1))
            for length in {len(channel.values) for channel in found} - {0}:
                alike = [channel for channel in found if len(channel.values) == length]
                give_times(request, alike)  # LabVIEW gives even a plain column a step of 1 s
            channels += found
    if not channels:
        raise request.error("has no channel with numbers.")
    return channels


def _channel(request: Request, source: Any, is_unique: bool) -> Channel:
    heading, properties = f"{source.group_name}/{source.name}", source.properties
    name, unit = split_heading(source.name)
    name = name if is_unique else f"{source.group_name}/{name}"
    unit = str(properties.get("unit_string") or properties.get("NI_UnitDescription") or unit)
    if source.dtype.kind == "M":
        return Channel(name, "s", (source[:] - _1970) / _SECOND, heading=heading, is_date=True)
    if not (request.wants(name, heading) or may_be_clock(name)):
        return Channel(name, unit, np.empty(0), heading=heading)
    times = None
    if "wf_increment" in properties:
        start = float(properties.get("wf_start_offset", 0))
        if (moment := properties.get("wf_start_time")) is not None and moment > _1970:
            start += (moment - _1970) / _SECOND
        times = start + float(properties["wf_increment"]) * np.arange(len(source), dtype=np.float64)
    return Channel(name, unit, source[:].astype(np.float64), times, heading=heading)
