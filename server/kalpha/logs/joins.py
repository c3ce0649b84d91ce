"""The channels of other devices, at the times of the one with the most rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kalpha.logs.channels import Channel, fold
from kalpha.logs.devices import Device, is_on_one_clock
from kalpha.logs.parts import Part, is_clock, times_of
from kalpha.logs.sampling import held, in_order, is_slower
from kalpha.logs.stated import StatedUnits


def partners(leader: Device, other: Device) -> list[list[Part]]:
    """For each of the leader's tables, the other device's that go with it."""
    both = [*leader, *other]
    if not all(part.is_timed for part in both) or len({part.is_dated for part in both}) > 1:
        return [[] for _ in leader]
    if is_on_one_clock(leader) and is_on_one_clock(other):
        if not any(part.overlaps(run) for run in leader for part in other):
            return [[] for _ in leader]
        return [_around(run, other) for run in leader]
    if len(leader) != len(other):
        raise other[0].request.error(
            f"has other columns than {leader[0].request.name}, and no dates to tell which run "
            "it belongs to. Give each run one table of each kind, or leave it out."
        )
    return [[part] for part in other]


def _around(run: Part, other: Device) -> list[Part]:
    """With the last one before it, since a device that logs changes may have none for long."""
    before = [part for part in other if part.end < run.start][-1:]
    return [*before, *(part for part in other if part.overlaps(run))]


def joined(
    run: Part, channels: list[Channel], parts: Sequence[Part], stated: StatedUnits
) -> list[Channel]:
    """The run's `channels`, and then those of one other device's `parts`."""
    at, own = times_of(channels), {fold(channel.name) for channel in channels}
    if at is None:
        return channels
    samples: dict[str, list[Channel]] = {}
    for part in parts:
        if part.request.has_zone != run.request.has_zone:
            part.request.notes.append(
                f"Warning: only one of it and {run.request.name} gives its times in UTC or with a "
                "zone. If the other's are local, the two are joined hours apart."
            )
        theirs = stated.converted(part.request, part.channels())
        times = times_of(theirs)
        for channel in theirs:
            if is_clock(channel) or not len(channel.values):
                continue
            if fold(channel.name) not in own:
                timed = channel if channel.times is not None else replace(channel, times=times)
                samples.setdefault(fold(channel.name), []).append(timed)
            elif part.request.wants(*channel.called):
                part.request.notes.append(
                    f"Warning: {channel.name!r} is in two kinds of table. This one's was not taken."
                )
    shared_times, added = max(channels, key=lambda channel: len(channel.values)).times, []
    for pieces in samples.values():
        times = np.concatenate([piece.times for piece in pieces if piece.times is not None])
        values = np.concatenate([piece.values for piece in pieces])
        if is_slower(values):
            times, values = times[~np.isnan(values)], values[~np.isnan(values)]
        values = held(*in_order(times, values), at)
        added.append(replace(pieces[0], values=values, times=shared_times, place=""))
    return channels + added
