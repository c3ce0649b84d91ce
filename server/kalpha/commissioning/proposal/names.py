"""What a tag's or a column's name says, in English or German, of the signal behind it."""

import re
from difflib import get_close_matches
from functools import lru_cache

# How well a name fits a role, as costs: roughly, minus the logarithm of a chance.
CLEAR, VAGUE, SILENT = 0.0, 1.5, 3.0
# On top, for a name like that of a parameter. It may yet be the only one for its role.
_CONSTANT = 2.5

# Whole words, but German ones may stand inside a compound: those begin with \w*.
_CONCEPTS = {
    "evaporator": r"evap\w*|eva|evp|ev|e|\w*verdampf\w*|chw|chilled",
    "coil": r"coil",
    "suction": r"suc\w*|\w*saug\w*",
    "low": r"low|lo|lp|nd|nieder\w*|p 0|p o",
    "high": r"high|hi|hp(?! \w)|hd|hoch\w*|head",
    "condenser": r"cond|conden\w*|con|cnd|c|kond\w*|\w*verfluessig\w*|gas ?cooler|gaskuehler\w*",
    "discharge": r"dis|disc|disch\w*|dsch|dscg|hot ?gas|heissgas\w*|druckgas\w*|hg",
    "compressor": r"comp|compr\w*|cmp|cpr|\w*verdichter\w*|\w*kompressor\w*|inverter|vfd",
    "drive": r"fu|fc|vsd|inv|drive|\w*umrichter",
    "in": r"in|into|inl|inlet|enter\w*|ewt|before|upstream|su|(?<=air )on|\w*eintritt\w*|ein"
    r"|\w*einlass\w*|vor",
    "out": r"out|outl|outlet|leav\w*|lwt|exit|ex|after|(?<=air )off|\w*austritt\w*|aus"
    r"|\w*auslass\w*|nach",
    "water": r"water|wat|h 2 o|w|chw|ewt|lwt|glycol|\w*wasser\w*",
    "air": r"air|a|brine|\w*luft\w*|sole\w*|sec|secondary",
    "source": r"source|src|\w*quelle\w*|wq|brine|sole\w*",
    "brine": r"brine|sole\w*|gly[ck]ol\w*",
    "second_fluid": r"\w*[ck]alorimeter\w*|secondary|sekundaer\w*|cascade|kaskade\w*",
    "outdoors": r"outdoor|outside|amb|ambient|oat|aussen\w*|umgebung\w*",
    "sink": r"sink|heating|\w*senke\w*|heiz\w*",
    "supply": r"vorlauf\w*|vl",
    "return": r"ruecklauf\w*|rl",
    "liquid": r"liq\w*|fluessig\w*|subcooled",
    "valve": r"valve|eev|exv|txv|tev|xv|expansion\w*|\w*ventil",
    "saturated": r"sat|satur\w*|dew|sst|sct|evaporati\w*|condens(ing|ation)|saettig\w*"
    r"|verdampfungs\w*|kondensations\w*|verfluessigungs\w*|t 0|t o",
    "superheat": r"superheat\w*|t?sh|s h|ssh|\w*ueberhitz\w*",
    "refrigerant": r"ref|refr\w*|r|km|kaeltemittel\w*|gas|vapou?r|coriolis",
    "electric": r"el|elec\w*|elektr\w*",
    "counter": r"\w*counter|count|cnt|cycles?|ticks?|heartbeat|zyklus\w*|zyklen\w*|\w*zaehler",
    "other part": r"fan|pump\w*|\w*pumpe\w*|luefter\w*|ventilator\w*|blower|oil|oel\w*|tank|room"
    r"|\w*speicher\w*|raum\w*|cabinet|schrank\w*|motor ?temp\w*|winding|shell|wall|dhw|inj\w*|eco"
    r"|bearing|brg|economi[sz]er|wet ?bulb|wb|humid\w*|rh|atm\w*|baro\w*",
    "no reading": r"set|setpoint|setp|sp|[ch]?st?pt|soll\w*|\w*sollwert|target|limit|lim"
    r"|\w*grenz\w*|min|max|alarm\w*|warn\w*|fault|err|error|offset|hyst\w*|gain|kp|status"
    r"|state|std|stdev|unc|uncertainty|switch|\w*schalter|der|nominal|start"
    r"|cmd|command|demand|request|vorgabe|reference|(?<=speed )ref|(?<=freq )ref|hh|ll"
    r"|cut ?(in|out)|trip|thresh\w*|\w*schwelle|rated|nenn\w*",
    "constant": r"const\w*|konst\w*|par|param\w*|cfg|config\w*|settings?|einstell\w*|recipe"
    r"|rezept\w*|retain|persistent|calib\w*|kalib\w*|spare|reserve|factor|faktor|setpoints|limits"
    r"|default|raw|roh|rohwert",
    "timer": r"timers?|tmr|ton|tof|delay|\w*verzoeg\w*|time ?out|\w*zeit|duration|dauer|preset",
    "difference": r"d ?[tp]|delta|diff\w*|drop|approach|ratio|subcool(ing)?|unterkuehlung\w*|sc",
}
_KINDS = {
    "power": r"power|pow|pwr|(kilo)?watts?|\w*leistung\w*|p el|w dot",
    "mass flow": r"m ?dot|mass ?flow\w*|mfr|mf|m ?flow|\w*massenstrom\w*|\w*massendurchfluss\w*",
    "volume flow": r"v ?dot|v ?flow|vol\w* ?flow\w*|\w*volumenstrom\w*",
    "flow": r"flow(?! temp)\w*|\w*durchfluss\w*",
    "speed": r"speed|spd|rpm|freq\w*|hz|\w*drehzahl\w*|\w*frequenz\w*",
    "temperature": r"\w*temp\w*|t|tt|ewt|lwt|oat|sst|sct",
    "pressure": r"press\w*|pres|prs|\w*druck|p|pt",
    "current": r"amps?|amperes?|current$|\w*stromaufnahme|(motor|verdichter)?strom",
    "other": r"volts?|voltage|\w*spannung|cop|eer|energy|kwh|hours|run ?time|position|opening"
    r"|pos|steps|\w*stellung|\w*oeffnung\w*|\w*stunden|torque|\w*moment|level|\w*fuellstand"
    r"|eta|eff|efficiency|wirkungsgrad|^pr$",
}
# A formula's letter at the start tells only if no word does: the n of nSuctionTemp is its type.
_LETTERS = {"mass flow": r"^m(?! \d)", "speed": r"^n|^f", "current": r"^i \d$"}
_NO_MEASUREMENT = {"no reading", "constant", "timer"}
# For each role: the sets of concepts that name it clearly, those that hint at it, and the concepts
# that rule it out.
_SECONDARY = "water air source outdoors sink supply return"
ROLES = {
    "evaporator_pressure": (
        "evaporator, suction, low, compressor in",
        "in, valve out",
        f"condenser discharge high liquid {_SECONDARY}",
    ),
    "condenser_pressure": (
        "condenser, liquid, high, valve in",
        "discharge, compressor out, out",
        f"evaporator suction low {_SECONDARY}",
    ),
    "evaporation_temperature": (
        "saturated evaporator, saturated suction, saturated low",
        "saturated, evaporator",
        f"condenser discharge high liquid in out {_SECONDARY}",
    ),
    "condensing_temperature": (
        "saturated condenser, saturated discharge, saturated high",
        "condenser",
        f"evaporator suction {_SECONDARY}",
    ),
    "outlet_temperature": (
        "evaporator out, coil out, suction",
        "compressor in, out",
        f"condenser discharge liquid saturated valve {_SECONDARY}",
    ),
    "liquid_temperature": (
        "liquid, valve in, condenser out",
        "valve",
        f"evaporator suction discharge saturated {_SECONDARY}",
    ),
    "discharge_temperature": (
        "discharge, compressor out",
        "condenser in",
        f"evaporator suction liquid saturated {_SECONDARY}",
    ),
    "source_temperature": (
        "source, evaporator water in, evaporator air in, air in",
        "outdoors, water in, air, evaporator water, evaporator return",
        "out condenser sink refrigerant suction discharge liquid saturated compressor valve",
    ),
    "condenser_water_inlet_temperature": (
        "condenser water in, sink in, sink return, condenser return",
        "water, return",
        "out evaporator source air refrigerant",
    ),
    "condenser_water_outlet_temperature": (
        "condenser water out, sink out, sink supply, condenser supply",
        "water, supply",
        "in evaporator source air refrigerant",
    ),
    "source_outlet_temperature": (
        "source out, evaporator water out",
        "water out",
        "in condenser sink refrigerant suction discharge liquid saturated compressor valve",
    ),
    "source_flow": ("source, evaporator water", "water", "condenser sink refrigerant"),
    "source_pressure": ("second_fluid", "", "water brine suction discharge liquid compressor"),
    "condenser_water_flow": ("condenser, sink", "water", "evaporator source air refrigerant"),
    "mass_flow": ("refrigerant, liquid, suction", "evaporator, compressor, valve", _SECONDARY),
    "compressor": ("compressor", "electric, drive", f"condenser evaporator valve {_SECONDARY}"),
    "counter": ("counter", "", "compressor valve electric"),
}
# What may follow a T or a P without a break, as in "Tevap".
_STEMS = "evap|cond|suc|dis|liq|src|source|sat|amb|comp|out|in$|air|water|ref|low|high|[eco]$"
# PLC programmers begin a name with its type, as in rSuctionPressure.
_TYPE_PREFIX = re.compile(
    r"(?:^|(?<=[./ ]))(?:[gm]_|g(?=l?r|i))?"
    r"(?:(?:l?r|[uds]{0,2}i|d?w|ai)(?:_(?!dot)|(?=[A-Z]))|[nf]_?(?=[TP][_A-Z]))"
    r"|(?<![^\W_])(?:l?r|f|[ud]{0,2}i|d?w|x|b|a|st|fb)(?=[A-Z][A-Za-z])"
)
# An instrument's code and number, as in TT_204, by ISA 5.1 and IEC 81346. A Pt100 is a thermometer.
_CODES = {
    "temperature": r"T(?:I?T|E|I|IR)|BT|Pt(?=1000?(?!\d))",
    "pressure": r"P(?:I?T|E|I|IR)|BP",
    "flow": r"F(?:I?T|E|I|IR|M)|BF",
    "speed": r"S(?:I?T|E|I)",
    "power": r"J(?:I?T|I)",
    "amps": r"I(?:I?T|I)",
    "level": r"L(?:I?T|I)",
    "difference": r"(?:PD|DP)(?:I?T|I)",
    "switch": r"[TPFL]S[HL]{0,2}",
    "valve position": r"[TPFL]C?V|[XSY]V",
}
_CODE = re.compile(
    rf"(?<![A-Za-z])(?:{'|'.join(f'({code})' for code in _CODES.values())})[-_ ]?\d+"
)
# A thermocouple's number, as in TC1_T_evap_out, where the C is no condenser.
_INSTRUMENT = re.compile(r"(?:^|(?<=[./]))([TP])C[-_ ]?\d+(?=[-_ :]+\S)")
_DEFROST = r"\b(defrost\w*|defr|\w*abtau\w*|de ?ic(e|ing))\b"
_NO_FLAG = r"\b(enabled?|allow\w*|req\w*|demand|freigabe|anforderung|end|done|alarm|fault|manual)\b"
# Such as TWEI, the temperature of the water at the evaporator's inlet.
_INITIALS = re.compile(r"(?<![^\W_])([TP])([RW]?)([EC])([IO]?)(?![^\W_])")
# A building's chilled and condenser water, supply and return, as the chiller sees them.
_WATERS = {
    "chws": "chw out",
    "chwr": "chw in",
    "cdws": "cond water in",
    "cdwr": "cond water out",
}
_FOLDERS = re.compile(r".*(/|\.(?=[^\s\d]))")
# Long words that are recognised with a slip of the pen, too.
_SPELT = (
    *("pressure", "temperature", "frequency", "refrigerant", "suction", "discharge", "liquid"),
    *("evaporator", "condenser", "compressor"),
)
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})


def _spelt_out(initials: re.Match[str]) -> str:
    if len(initials[0]) < 3:  # TC is also a thermocouple
        return initials[0]
    return " ".join({"I": "in", "O": "out"}.get(letter, letter) for letter in initials[0])


def _measured(code: re.Match[str]) -> str:
    return f" {list(_CODES)[(code.lastindex or 1) - 1]} "


@lru_cache(2**14)
def _plain(word: str) -> str:
    if word.removesuffix("t") in _WATERS:
        return _WATERS[word[:4]] + " t" * word.endswith("t")
    close = get_close_matches(word, _SPELT, n=1, cutoff=0.87) if len(word) > 4 else []
    return close[0] if close and abs(len(close[0]) - len(word)) < 2 else word


@lru_cache(2**14)
def _words(name: str) -> str:
    """Such as "t evap out 1" for "TevapOut1"."""
    name = _INITIALS.sub(_spelt_out, _CODE.sub(_measured, _TYPE_PREFIX.sub("", name)))
    parted = re.sub(r"(?<=[a-zäöü])(?=[A-ZÄÖÜ])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    words = re.findall(r"[^\W\d_]+|\d+", parted.casefold().translate(_UMLAUTS))
    words = " ".join(re.sub(rf"^([tp])(?={_STEMS})", r"\1 ", word) for word in words).split()
    return " ".join(map(_plain, words))


@lru_cache(2**14)
def concepts(name: str) -> frozenset[str]:
    def of(words: str) -> frozenset[str]:
        return frozenset(
            c for c, pattern in _CONCEPTS.items() if re.search(rf"\b({pattern})\b", words)
        )

    described = of(_words(_INSTRUMENT.sub(r"\1", name)))
    # But TC1_out may be the outlet of the first condenser.
    return (
        described
        if described - {"in", "out", "water", "refrigerant", "saturated"}
        else of(_words(name))
    )


def is_defrost(name: str) -> bool:
    """Whether it may be the flag that is set during one."""
    own = _words(_FOLDERS.sub("", name))
    return bool(re.search(_DEFROST, _words(name)) and not re.search(_NO_FLAG, own))


def is_measurement(name: str) -> bool:
    """False for a set point, a constant, a timer and a valve."""
    found = concepts(name)
    is_valve = "valve" in found and kind_in(name) in (None, "other")
    return not (found & _NO_MEASUREMENT or is_valve)


def kind_in(name: str) -> str | None:
    """What it seems to measure. The last part of a path goes first."""
    for words in map(_words, (_FOLDERS.sub("", name), name)):
        for kind, pattern in (*_KINDS.items(), *_LETTERS.items()):
            if re.search(rf"\b({pattern})\b", words):
                return kind
    return None


@lru_cache(2**17)
def cost(role: str, name: str) -> float | None:
    """None where the name rules the role out. A folder's name may add to a tag's, but not rule."""
    own, whole = concepts(_FOLDERS.sub("", name)), concepts(name)
    clear, vague, against = ROLES[role]
    if own & {"no reading", "timer", "difference", "superheat", "other part", *against.split()}:
        return None
    if role in ("outlet_temperature", "evaporator_pressure") and {"compressor", "out"} <= own:
        return None
    if role == "outlet_temperature" and {"evaporator", "in"} <= own:
        return None
    # Folders such as "Setpoints" and "Pump 2" count against all that is in them.
    extra = (
        VAGUE if (whole - own) & {"no reading", "timer", "other part", *against.split()} else 0.0
    )
    extra += _CONSTANT * ("constant" in whole)
    for sets, value in (clear, CLEAR), (vague, VAGUE):
        if any(words and set(words.split()) <= whole for words in sets.split(", ")):
            return value + extra
    return SILENT + extra


def refrigerant_in(text: str) -> str | None:
    found = re.search(
        r"(?<![A-Za-z\d])(R-?\d{2,4}[A-Za-z]{0,2}|CO2|[Pp]ropane?)(?![A-Za-z\d])", text
    )
    return found[1] if found else None
