"""What people type into a form, as a configuration file spells it."""

import re
import unicodedata

from kalpha.config import units
from kalpha.config.spellings import known_unit

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*([^\d.,\s].*|1/.*)?")
# 1,500 is one and a half in Germany, and a thousand times that in England.
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_POWERS = str.maketrans({"²": "^2", "³": "^3", "·": "*", "⋅": "*", "\N{MINUS SIGN}": "-"})
_SHORTHANDS = {
    r"\bccm?\b": "cm^3",
    r"\bqm\b": "m^2",
    r"\bsq ?ft\b": "ft^2",
    r"\b([cdm]?m|ft|in)([23])(?!\d)": r"\1^\2",
    r"/\(?m\^2[ *]?K\)?$": "/m^2/K",
}


def typed_number(text: str) -> float:
    """With a decimal point or a decimal comma."""
    plain = text.strip().translate(_POWERS)
    if _EITHER_MARK.fullmatch(plain):
        whole, decimal = plain.replace(",", ""), plain.replace(",", ".")
        raise ValueError(f"{plain} may be {whole} or {float(decimal):g}. Type one of these")
    if not re.fullmatch(_NUMBER, plain):
        raise ValueError(f"{text.strip() or 'an empty field'} is not a number, like 2.5 or 2,5")
    return float(plain.replace(",", "."))


def typed_quantity(text: str, shown: str) -> str:
    """Such as "2.5 m^2" for "2,5 m²" or "2.5m2". A bare number is in the unit that is `shown`
    beside the field. Whether another unit is of the right kind is for its key to say."""
    plain = text.strip().removeprefix("±").strip().translate(_POWERS)
    if not (match := _QUANTITY.fullmatch(plain)):
        example = f"2.5 {shown}".strip()
        raise ValueError(f"{plain or 'an empty field'} is not a number with a unit, like {example}")
    typed_number(match[1])
    return f"{match[1].replace(',', '.')} {typed_unit(match[2] or shown)}".strip()


def typed_unit(text: str) -> str:
    """One that a file may have as it is stays so."""
    unit = text.strip().translate(_POWERS)
    for pattern, replacement in _SHORTHANDS.items():
        unit = re.sub(pattern, replacement, unit)
    try:
        units.si_unit(unit)
    except ValueError:
        if known := known_unit(unit):
            return known
        raise ValueError(f"{text.strip()} is not a known unit") from None
    return unit


def typed_rig_name(text: str) -> str:
    """Such as Prüfstand_3 for "Prüfstand 3", since it is part of addresses and file names."""
    name = re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFC", text)).strip("_.-")[:64]
    if not name:
        raise ValueError("needs a letter or a digit")
    return name
