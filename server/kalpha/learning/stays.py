"""The one rule for what a stay is. Each new row of the table is given to one.

A stay lasts while the evaporator's state is within a step of its mean. Once the rig has settled,
a settled stay begins, which is a steady point. Heat goes into the wall while its temperatures
move, so that test is on their rates. It allows for the signals' noise, and over several minutes
for a valve that hunts about one point.
"""

import math

from kalpha.arrays import Array, Records, record
from kalpha.evaporator.records import Record
from kalpha.observations.table import KELVIN_STEP, QUANTITIES, SHARE_STEP, STEADY, state_of
from rgpdkf.jit import inlined

# So many of the last rows may still be found settled, so they must stay as they are.
LOOK_BACK = 96
# What must stand still. Kα and the load are measured by their size, and the two temperatures by
# the driving difference.
_KALPHA, _EVAPORATION, _SUPERHEAT, _LOAD = range(4)
_WATCHED = 4
_STATES = 4  # the entries of `state_of`
# For each: how much it may move in a minute, how much in any window, and how far it may swing.
_CREEP = (0.003, 0.004, 0.004, 0.01)
_MOVE = (0.01, 0.015, 0.015, 0.03)
_SWING = (0.08, 0.1, 0.1, 0.15)
# The windows that are tried, in minutes. From the third on, they may hold a hunting valve's cycles.
_WINDOWS, _HUNTING = (1, 2, 4, 8), 4
# In σ of the noise: how far the thirds of a window may differ, and a row from its stay.
_THIRDS_SIGMAS, _ROW_SIGMAS = 2.5, 4.0
# A steady point goes on after a disturbance of up to this many seconds.
_DISTURBANCE = 300.0
_NOISE_OF = tuple(
    map(QUANTITIES.index, ("capacity", "evaporation_temperature", "superheat", "load"))
)
_DIFFERENCE = QUANTITIES.index("temperature_difference")

STAY = record(
    "count",  # of stays so far, and the number of the newest
    "rows",  # in the passing stay under way, or 0
    "unsettled",  # how many of the last rows follow each other and are in no steady point
    "settled",  # whether the last row is in one
    "steady_stay",  # the last steady point's number, end, rows and mean Kα
    "steady_end",
    "steady_rows",
    "steady_kalpha",
    state=_STATES,  # the mean of the passing stay
    steady_state=_STATES,
    anchor=_WATCHED,  # where the rig settled, and how far a row may be from that
    leeway=_WATCHED,
    swings=_WATCHED,  # the standard deviations in the last window that was tried
)

_state_of = inlined(state_of)


@inlined
def assign(stay: Record, rows: Records, last: int, noise: Array, follows: bool) -> None:
    """Label the row `last`, and those before it if the rig now turns out to have settled.
    `follows` says that there was no break before it."""
    row = rows[last]
    if stay.settled and follows and _is_within_leeway(stay, row):
        _add_to_steady(stay, row)
        return
    if stay.settled or not follows:
        stay.settled = stay.unsettled = stay.rows = 0.0
    stay.unsettled += 1
    state = _state_of(row)
    if not (stay.rows and _is_near(stay.state, row, noise)):
        stay.count, stay.rows = stay.count + 1, 0.0
    stay.rows += 1
    for index in range(_STATES):
        stay.state[index] += (state[index] - stay.state[index]) / stay.rows
    row.stay, row.settled = stay.count, 0.0
    count = _settled_rows(stay, rows, last, noise)
    if count:
        _settle(stay, rows, last, count, noise)


@inlined
def _is_near(mean: Array, row: Record, noise: Array) -> bool:
    state = _state_of(row)
    noises = (
        _noise(row, noise, _LOAD) / (_size(row, _LOAD) * SHARE_STEP),
        noise[_NOISE_OF[_KALPHA]] / (row.capacity * SHARE_STEP),
        0.0,  # the source's temperature is seldom noisy
        _noise(row, noise, _SUPERHEAT) / KELVIN_STEP,
    )
    for index in range(_STATES):
        if abs(state[index] - mean[index]) > max(1.0, _ROW_SIGMAS * noises[index]):
            return False
    return True


@inlined
def _watched(row: Record, which: int) -> float:
    if which == _KALPHA:
        return float(row.capacity / row.temperature_difference)
    if which == _LOAD:
        return float(row.load)
    return float(row.superheat if which == _SUPERHEAT else row.evaporation_temperature)


@inlined
def _size(row: Record, which: int) -> float:
    if which in (_KALPHA, _LOAD):
        return abs(_watched(row, which)) + 1e-9
    return float(row.temperature_difference)


@inlined
def _noise(row: Record, noise: Array, which: int) -> float:
    own: float = noise[_NOISE_OF[which]]
    if which != _KALPHA:
        return own
    share = math.hypot(own / row.capacity, noise[_DIFFERENCE] / row.temperature_difference)
    return share * _watched(row, which)


@inlined
def _is_within_leeway(stay: Record, row: Record) -> bool:
    for which in range(_WATCHED):
        if abs(_watched(row, which) - stay.anchor[which]) > stay.leeway[which]:
            return False
    return True


@inlined
def _mean(rows: Records, first: int, count: int, which: int) -> float:
    total = 0.0
    for index in range(first, first + count):
        total += _watched(rows[index], which)
    return total / count


@inlined
def _settled_rows(stay: Record, rows: Records, last: int, noise: Array) -> int:
    """How many of the last rows are settled: those of a window whose thirds agree."""
    row = rows[last]
    shortest_third: int = max(math.ceil(STEADY / 3 / row.seconds - 0.01), 1)
    for minutes in _WINDOWS:
        third = shortest_third * minutes
        if 3 * third > min(stay.unsettled, LOOK_BACK):
            break
        first, agree = last + 1 - 3 * third, True
        length = (row.clock - rows[first].clock + rows[first].seconds) / STEADY
        for which in range(_WATCHED):
            a = _mean(rows, first, third, which)
            b = _mean(rows, first + third, third, which)
            c = _mean(rows, first + 2 * third, third, which)
            squares, size, own_noise = 0.0, _size(row, which), _noise(row, noise, which)
            for index in range(first, last + 1):
                squares += (_watched(rows[index], which) - (a + b + c) / 3) ** 2
            swing = stay.swings[which] = math.sqrt(squares / (3 * third))
            if swing > _SWING[which] * size + own_noise:
                return 0
            allowed = min(_CREEP[which] * length, _MOVE[which]) * size
            allowed += _THIRDS_SIGMAS * own_noise / math.sqrt(third)
            if minutes >= _HUNTING:
                allowed = max(allowed, swing / 2)
            agree = agree and max(a, b, c) - min(a, b, c) <= allowed
        if agree:  # the start of a short window may still hold the end of a transient
            return (3 if minutes >= _HUNTING else 2) * third
    return 0


@inlined
def _settle(stay: Record, rows: Records, last: int, count: int, noise: Array) -> None:
    row, first = rows[last], last + 1 - count
    for which in range(_WATCHED):
        stay.anchor[which] = _mean(rows, first, count, which)
        swing = max(stay.swings[which], _noise(row, noise, which))
        stay.leeway[which] = max(_MOVE[which] * _size(row, which), _ROW_SIGMAS * swing)
    goes_on = (
        stay.steady_stay > 0
        and rows[first].clock - rows[first].seconds - stay.steady_end <= _DISTURBANCE
        and abs(stay.anchor[_KALPHA] - stay.steady_kalpha)
        <= max(_MOVE[_KALPHA] * stay.steady_kalpha, stay.leeway[_KALPHA] / 2)
        and _is_near(stay.steady_state, row, noise)
    )
    if not goes_on:
        stay.count += 1
        stay.steady_stay, stay.steady_rows = stay.count, 0.0
        for index in range(_STATES):
            stay.steady_state[index] = stay.state[index]
    for index in range(first, last + 1):
        _add_to_steady(stay, rows[index])


@inlined
def _add_to_steady(stay: Record, row: Record) -> None:
    row.stay, row.settled = stay.steady_stay, 1.0
    stay.settled, stay.steady_end, stay.steady_rows = 1.0, row.clock, stay.steady_rows + 1
    stay.steady_kalpha += (_watched(row, _KALPHA) - stay.steady_kalpha) / stay.steady_rows
