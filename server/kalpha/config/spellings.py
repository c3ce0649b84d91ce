"""Units as loggers and PLCs spell them.

Pint takes almost any short word for a unit: Te, Pc and TS are all units to it. This knows only
those that are met on a rig, so it can tell a unit from a name.
"""

import re
import unicodedata
from contextlib import suppress
from functools import lru_cache

from kalpha.config import units

KINDS = {
    "temperature": "K",
    "pressure": "Pa",
    "mass flow": "kg/s",
    "volume flow": "m^3/s",
    "speed": "Hz",
    "power": "W",
}
# By the spelling in lower case, without blanks.
_WHOLE = {
    spelling: unit
    for unit, spellings in {
        "degC": "c °c oc ?c \ufffdc â°c degc deg.c deg_c grdc gradc celsius degreesc degreecelsius",
        "degF": "f °f \ufffdf degf deg.f deg_f fahrenheit degreesf degreefahrenheit",
        "K": "k °k degk kelvin",
        "barg": "barü bar(ü) barue barrel. bar(rel) bar(e)",
        "kg/h": "kgh kgph",
        "kg/s": "kgs kgps",
        "m^3/h": "m3h cmh",
        "rpm": "rpm u/min 1/min min-1 min^-1 r/min upm rev/min",
        "lb/h": "lbh lbhr lbph pph",
        "lb/min": "lbmin",
        "gal/min": "gpm",
        "L/min": "lpm lmin",
        "ft^3/min": "cfm",
        "s": "sec secs second seconds sek",
        "ms": "msec",
        "V": "volt volts",
        "min": "mins minute minutes",
        "h": "hr hour hours",
        "%": "% %rh %rf pct percent prozent",
    }.items()
    for spelling in spellings.split()
}
_PARTS = {
    part.lower(): part
    for line in (
        "s ms min h K Pa hPa kPa MPa bar mbar psi g kg lb L mL m mm cm Hz kHz rps",
        "W kW Wh kWh J kJ Btu V mV kV A mA VA kVA N ppm",
    )
    for part in line.split()
} | {"sec": "s", "hr": "h", "lbm": "lb", "lbs": "lb", "nm": "N*m", "m2": "m^2", "m3": "m^3"}
_GAUGE = re.compile(r"(m?bar|psi|[hkm]?pa)[_-]?\(?(a|g|abs|gauge)\)?")
# "0.1 bar", "1/10 °C", and "°C x10", which says what the value has been multiplied by.
_TENTHS = re.compile(r"(?<![\d.,])(?:0[.,](0*)1|1/1(0+))(?!\d)|(?<![a-z])[x*×] ?1(0+)\b", re.I)
# Where a description has its unit: in brackets, after "in" or a comma, or as its last word.
_UNIT_PLACES = (
    r"\[(.+?)\]",
    r"\((.+)\)",
    r".*(?:\bin|[,;])\s(.+)$",
    r"(\S{2,} ?\S*)$",
    r"(\S{2,})$",
)
# What loggers write for a degree sign.
_DEGREES = str.maketrans("º˚ﾟ", "°°°")


@lru_cache(4096)
def known_unit(text: str) -> str | None:
    """As a configuration would spell it; None if it is no unit that a rig has."""
    plain = re.sub(r"\s", "", unicodedata.normalize("NFKC", text.translate(_DEGREES)))
    if plain in ("MW", "mW"):
        return plain
    plain = plain.lower()
    if plain in _WHOLE:
        return _WHOLE[plain]
    if gauge := _GAUGE.fullmatch(plain):
        return _PARTS[gauge[1]] + gauge[2][0]
    parts = [_PARTS.get(part.replace("^", "")) for part in plain.split("/")]
    if all(parts):
        with suppress(ValueError):
            units.si_unit(unit := "/".join(map(str, parts)))
            return unit
    return None


def split_unit(name: str) -> tuple[str, str]:
    """("mdot", "kg/s") for "mdot_kg_s". A name that does not end with a unit is returned whole."""
    words = re.split(r"[_ ]+", name.strip())
    for count in (3, 2, 1):
        stem, ending = words[:-count], [word for word in words[-count:] if word != "per"]
        # The c of T_c is the condenser, and the min of p_min is no minute.
        is_letter = len("".join(ending)) == 1
        if not stem or (is_letter and (ending[0] not in "CFKW" or len("".join(stem)) < 2)):
            continue
        for unit in known_unit("".join(ending)), known_unit("/".join(ending)):
            if unit and kind_of(unit):
                return "_".join(stem), unit
    return name, ""


def unit_ending(name: str) -> str:
    """Also of a PLC's name, such as SuctionPsig or Speed_Pct. Empty if it has none."""
    last = re.search(r"(?<=[a-z_])(Deg[CF]|[A-Z][a-z]+|[A-Z]{2,}|pct|percent)$", name)
    unit = known_unit(last[1]) if last else None
    return split_unit(name)[1] or (unit if unit and (kind_of(unit) or unit == "%") else "")


def unit_in_words(text: str) -> tuple[str, float | None]:
    """("bar", 0.1) for "Suction pressure in 0.1 bar". Either may be missing."""
    scale = None
    if tenths := _TENTHS.search(text):
        digits = len(tenths[1]) + 1 if tenths[1] is not None else len(tenths[2] or tenths[3])
        scale, text = 10.0**-digits, text.replace(tenths[0], "").strip()
    for place in _UNIT_PLACES:
        unit = known_unit(found[1]) if (found := re.search(place, text)) else None
        if unit and kind_of(unit):
            return unit, scale
    return "", scale


def kind_of(unit: str) -> str | None:
    """What a unit measures, if that is one of the things that the evaporator's model needs."""
    with suppress(ValueError):
        for kind, si in KINDS.items():
            if units.si_unit(unit) == units.si_unit(si):
                return kind
    return None
