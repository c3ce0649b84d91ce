"""Units, resolved once at load time into a factor and an offset. Inside, all is SI."""

import math
import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pint
import pint.util

from kalpha import caches
from kalpha.arrays import Array

Value = TypeVar("Value", float, Array)

_NUMBER_THEN_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d.,].*?)\s*")
_PRESSURE = re.compile(r"(m?bar|psi|[hkM]?Pa)[ _]?(?:\(?([ag])\)?|\(?(abs|gauge)\)?)")
# Pint would work out a tower of powers, however long it takes.
_POWER_TOWER = re.compile(r"(\^|\*\*)[^a-zA-Z]*(\^|\*\*)")
# As PLC tags spell them. To Pint, C is the coulomb, and U is a unit of enzymes.
_SPELLINGS = {"C": "degC", "F": "degF", "deg C": "degC", "deg F": "degF", "℃": "degC", "-": ""}
_REVOLUTIONS = {
    r"\b(rpm|RPM)\b": "(1/min)",
    r"\brps\b": "(1/s)",
    r"\b(U|rev)(?=\s*/)": "1",
    r"(?<=/)\s*(U|rev)\b": "turn",
}


class Conversion(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, value: Value) -> Value:
        return value * self.factor + self.offset

    def inverse(self) -> "Conversion":
        return Conversion(1 / self.factor, -self.offset / self.factor)


def split_gauge(unit: str) -> tuple[str, bool]:
    """("bar", True) for "barg"; ("bar", False) for "bara" and for "bar"."""
    match = _PRESSURE.fullmatch(unit.strip())
    return (match[1], (match[2] or match[3])[0] == "g") if match else (unit, False)


def says_its_zero(unit: str) -> bool:
    """True for "bara" and "barg". People write "bar" for either."""
    return bool(_PRESSURE.fullmatch(unit.strip()))


@cache
def si_unit(unit: str) -> str:
    """The SI unit of the same kind. That of a speed in rad/s is 1/s."""
    parsed = _parse(split_gauge(unit)[0])
    base = _registry().Quantity(1.0, parsed).to_base_units().units
    return f"{base / _registry().radian ** _angles(parsed):~C}"


@cache
def to_si(unit: str, si: str, *, difference: bool = False, ambient: float = 0.0) -> Conversion:
    """From `unit` to `si`. A gauge pressure gains `ambient`; a `difference` has no offset."""
    plain, gauge = split_gauge(unit)
    source, target = _parse(plain), _parse(si)
    if source.dimensionality != target.dimensionality:
        raise ValueError(f"{unit!r} cannot be converted to {si or 'a plain number'}")
    zero, one = _registry().Quantity(0.0, source), _registry().Quantity(1.0, source)
    factor, offset = float((one - zero).to(target).magnitude), float(zero.to(target).magnitude)
    # To Pint a turn is the number 2π. In Hz, rpm and a compressor's displacement, it counts as 1.
    factor *= math.tau ** (_angles(target) - _angles(source))
    return Conversion(factor, 0.0 if difference else offset + (ambient if gauge else 0.0))


def same_kind(first: str, second: str) -> bool:
    """Pint converts between %, degrees and bytes, since all are plain numbers to it."""
    kinds = [_powers(_parse(si_unit(unit))) for unit in (first, second)]
    for kind in kinds:
        kind.pop("count", None)
    return kinds[0] == kinds[1]


def differ(theirs: str, ours: str) -> bool:
    """Whether they are two units of one kind. A file may spell its own in a way that none knows."""
    try:
        plain = [split_gauge(unit)[0] for unit in (theirs, ours)]
        first, second = (to_si(unit, si_unit(plain[1])) for unit in plain)
    except ValueError:
        return False
    return bool(theirs) and not all(map(math.isclose, first, second))


def quantity(
    text: object, si: str, example: str, *, per_turn: bool = False, absolute: bool = False
) -> float:
    """The SI value of a text such as "0.3 m^3". Unless `absolute`, a temperature is a difference.

    With `per_turn`, the text may say so: "55 cm^3/turn" is 55 cm³.
    """
    match = _NUMBER_THEN_UNIT.fullmatch(text) if isinstance(text, str) else None
    if not match:
        raise ValueError(
            f"{text!r} is not a number with its unit. Write it in quotes, with a decimal point, "
            f'like "{example}"'
        )
    number, unit = float(match[1]), match[2]
    try:
        value = to_si(unit, si, difference=not absolute)(number)
        _check_kind(unit, si, per_turn)
    except ValueError as error:
        raise ValueError(f'{error}. Write it like "{example}"') from None
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is too large")
    return value


def _check_kind(unit: str, si: str, per_turn: bool) -> None:
    """Refuse what Pint converts although it is another kind of thing."""
    plain, gauge = split_gauge(unit)
    if gauge:
        raise ValueError(f"{unit!r} is a gauge pressure, and this one is absolute")
    parsed = _parse(plain)
    has_share = any(same_kind(name, "") for name in _powers(parsed))  # such as % and ppm
    allowed_angles = (0, 1) if si == "Hz" else (0, -1) if per_turn else (0,)
    if has_share or _angles(parsed) not in allowed_angles or not same_kind(plain, si):
        raise ValueError(f"{unit!r} cannot be converted to {si}")


def _angles(unit: Any) -> float:
    """The power of the angle in a unit: 1 in rad/s, -1 in cm³/turn. A bare angle stays one."""
    if not unit.dimensionality:
        return 0
    return _powers(_registry().Quantity(1.0, unit).to_base_units().units).get("radian", 0)


def _powers(unit: Any) -> dict[str, float]:
    powers: Any = pint.util.to_units_container(unit)
    return dict(powers)


@cache
def _registry() -> Any:
    def build(folder: Path | None) -> Any:
        return pint.UnitRegistry(cache_folder=folder)

    return caches.loaded("pint", fill=build, load=build)


def _parse(unit: str) -> Any:
    text = _SPELLINGS.get(unit.strip(), unit)
    for pattern, replacement in _REVOLUTIONS.items():
        text = re.sub(pattern, replacement, text)
    try:
        if not _POWER_TOWER.search(text):
            return _registry().parse_units(text)
    except Exception:  # Pint's parser raises anything from TokenError to AssertionError
        pass
    raise ValueError(f"{unit!r} is not a known unit")
