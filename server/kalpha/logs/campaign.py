"""Several files or sheets as runs that follow one another. Only one run at a time is in memory."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from kalpha.logs import paths
from kalpha.logs.channels import Channel, NoTable, Request, fold
from kalpha.logs.devices import Device, devices_of, is_on_one_clock, settle_dates
from kalpha.logs.joins import joined, partners
from kalpha.logs.parts import Part, is_clock, times_of
from kalpha.logs.reading import Log, read_log, sheets_of
from kalpha.logs.sampling import Mask, held, in_order, repeats
from kalpha.logs.spilling import Column, Shelf
from kalpha.logs.stated import StatedUnits
from kalpha.maps.learned import Array

# Of two tables' rows at the same times. If fewer agree, they are two runs that look alike.
_AGREEING = 0.9
_LISTED = 4


class Run(NamedTuple):
    request: Request
    """Of its own table. What is added to its notes reaches those of the campaign."""
    log: Log
    is_only: bool


def runs(request: Request) -> Iterator[Run]:
    """The request's notes say what was done, once the last has been taken."""
    tables = _tables(request)
    if len(tables) == 1:
        only = replace(tables[0], notes=request.notes, progress=request.progress)
        yield Run(only, read_log(only), is_only=True)
    else:
        with closing(Shelf()) as shelf:
            parts = _parts(request, tables, shelf)
            settle_dates(parts)
            leader, *others = devices_of(parts)
            yield from _runs(request, leader, others)
        request.notes += _gathered(tables)
    if names := paths.passed_over(request):
        request.notes.append(f"Passed over what is not named like a log: {_listed(names)}.")


def merged(request: Request) -> tuple[Log, list[int]]:
    """All runs as one table, and the rows at which the second and later ones begin."""
    found = runs(request)
    if (first := next(found)).is_only:
        next(found, None)
        return first.log, []
    columns: dict[tuple[str, int], tuple[Channel, Column]] = {}
    formats, clock, ends, is_timed = dict[str, None](), Column.of_campaign(), [0], True
    for run in chain([first], found):
        channels = [channel for channel in run.log.channels if len(channel.values)]
        longest, seen = max(channels, key=lambda channel: len(channel.values)), Counter[str]()
        times, rows = longest.times, len(longest.values)
        for channel in channels:
            seen[fold(channel.name)] += 1
            if (key := (fold(channel.name), seen[fold(channel.name)])) not in columns:
                columns[key] = (
                    replace(channel, values=np.empty(0), times=None),
                    Column.of_campaign(),
                )
            values = channel.values
            if channel.times is not times and channel.times is not None and times is not None:
                values = held(*in_order(channel.times, values), times)
            columns[key][1].fill_to(ends[-1])
            columns[key][1].extend(values[:rows])
        ends.append(ends[-1] + rows)
        formats[run.log.format], is_timed = None, is_timed and times is not None
        clock.extend(np.empty(0) if times is None else times)
    times = clock.values() if is_timed else None
    for _, column in columns.values():
        column.fill_to(ends[-1])
    channels = [replace(c, values=column.values(), times=times) for c, column in columns.values()]
    return Log(", ".join(formats), channels), ends[1:-1]


def _tables(request: Request) -> list[Request]:
    if request.sheet and request.all_sheets:
        raise request.error("give --sheet or --all-sheets, not both.")
    files = (replace(request, path=path, more=()) for path in paths.files_of(request))
    tables = []
    for file in files:
        sheets = sheets_of(file) if request.all_sheets else []
        tables += [replace(file, sheet=s, notes=[]) for s in sheets] or [replace(file, notes=[])]
    return tables


def _parts(request: Request, tables: Sequence[Request], shelf: Shelf) -> list[Part]:
    parts = []
    for done, table in enumerate(tables):
        request.on_table(f"{done + 1} of {len(tables)}: {table.name}")

        def advance(share: float, done: int = done) -> None:
            request.progress((done + share) / len(tables))

        table.progress = advance
        advance(0.0)
        try:
            parts.append(Part(table, shelf))
        except NoTable:
            table.notes[:] = ["Left out what holds no table of numbers."]
    if not parts:
        raise request.error(f"none of the {len(tables)} files or sheets holds a table of numbers.")
    return parts


def _runs(request: Request, leader: Device, others: Sequence[Device]) -> Iterator[Run]:
    order = "by their times" if is_on_one_clock(leader) else "in this order"
    if len(leader) > 1:
        titles = _listed([part.request.name for part in leader])
        request.notes.append(f"{len(leader)} runs follow one another {order}: {titles}.")
    beside = [partners(leader, other) for other in others]
    for other, chosen in zip(others, beside, strict=True):
        used = {part for parts in chosen for part in parts}
        for part in other:
            part.request.notes.append(
                "Joined by time a table with other columns. Its values are held between its rows."
                if part in used
                else "Warning: left out a table that has other columns, and no times in common."
            )
    stated, earlier = StatedUnits(), None
    for index, part in enumerate(leader):
        channels = stated.converted(part.request, part.channels())
        if earlier and part.overlaps(earlier):
            before = stated.converted(earlier.request, earlier.channels())
            channels = _without_repeats(part, channels, before)
        if not (earlier and part.is_dated and earlier.end > part.end):
            earlier = part  # of dated ones, that which reaches furthest
        if not part.rows or any(len(channel.values) for channel in channels):
            for chosen in beside:
                channels = joined(part, channels, chosen[index], stated)
            yield Run(part.request, Log(part.format, channels), is_only=False)


def _without_repeats(part: Part, channels: list[Channel], earlier: list[Channel]) -> list[Channel]:
    """Exports often begin before the last one ended."""
    theirs = {fold(channel.name): channel for channel in earlier if len(channel.values)}
    own_times, their_times = times_of(channels), times_of(earlier)
    # For the channels that share their times, by the identity of those.
    coinciding: dict[int, Mask] = {}
    repeated: dict[int, Mask] = {}
    for channel in channels:
        if (
            len(channel.values)
            and not is_clock(channel)
            and (other := theirs.get(fold(channel.name)))
        ):
            times = own_times if channel.times is None else channel.times
            before = their_times if other.times is None else other.times
            assert times is not None and before is not None, "they overlap"
            key = id(channel.times)
            coinciding[key], agree = repeats(times, channel.values, *in_order(before, other.values))
            repeated[key] = repeated.get(key, agree) & agree
    at_once, alike = (
        max(map(np.count_nonzero, masks.values()), default=0) for masks in (coinciding, repeated)
    )
    if not alike or alike < _AGREEING * at_once:
        if part.is_dated:
            part.request.notes.append(
                "Warning: a table has times of an earlier one, but other values. Both were taken."
            )
        return channels
    part.request.notes.append(f"{alike:,} rows repeat those of an earlier table, and count once.")
    cut: dict[int, Array | None] = {}
    for channel, key in [(channel, id(channel.times)) for channel in channels]:
        if len(channel.values) and key in repeated:
            kept = ~repeated[key]
            cut.setdefault(key, None if channel.times is None else channel.times[kept])
            channel.values, channel.times = channel.values[kept], cut[key]
    return channels


def _gathered(tables: Sequence[Request]) -> list[str]:
    """Each note once, with the tables that it is about. Those that differ in a count are one."""
    alike: dict[str, tuple[str, dict[str, None]]] = {}
    for table in tables:
        for note in table.notes:
            key = re.sub(r"(^|(?<=over )|(?<=out )|(?<=has )|(?<=for ))\d[\d,]*", "", note)
            alike.setdefault(key, (note, {}))[1][table.name] = None
    return [f"{note} ({_listed(list(titles))})" for note, titles in alike.values()]


def _listed(names: Sequence[str]) -> str:
    if len(names) <= _LISTED:
        return ", ".join(names)
    return f"{names[0]}, {len(names) - 2:,} more, and {names[-1]}"
