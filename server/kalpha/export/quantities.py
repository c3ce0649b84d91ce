"""A model file holds its settings in SI. These are the same, as people write them."""

import math
from collections.abc import Iterator, Mapping
from typing import get_args

from kalpha.config import units
from kalpha.config.fields import Quantity, Table

# By SI unit: the units to choose from, largest first, each with its size.
_USUAL = {
    "m^3": (("m³", 1.0), ("L", 1e-3), ("cm³", 1e-6)),
    "m^2": (("m²", 1.0),),
    "W/m^2/K": (("W/(m² K)", 1.0),),
    "kg/s": (("kg/s", 1.0), ("g/s", 1e-3)),
    "kg/m^3": (("kg/m³", 1.0),),
    "J/kg": (("kJ/kg", 1e3), ("J/kg", 1.0)),
    "J/kg/K": (("kJ/(kg K)", 1e3),),
    "Hz": (("rpm", 1 / 60),),
}


def settings(name: str, table: Table, written: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Each key with a single value, by its dotted name. `written` is the model file's."""
    for key, field in type(table).model_fields.items():
        dotted, value = f"{name}.{key}", getattr(table, key)
        # An optional quantity keeps its mark inside the union.
        inner = [m for t in get_args(field.annotation) for m in getattr(t, "__metadata__", ())]
        quantity = next((m for m in (*field.metadata, *inner) if isinstance(m, Quantity)), None)
        if isinstance(value, Table):
            yield from settings(dotted, value, written)
        elif isinstance(value, float) and quantity:
            text = written.get(dotted, "")
            yield dotted, text if _says(text, value, quantity) else _usual(value, quantity.si)
        elif isinstance(value, float):
            yield dotted, f"{value:.4g}"
        elif isinstance(value, str):
            yield dotted, value


def _says(text: str, value: float, quantity: Quantity) -> bool:
    """Whoever edits a model file may change the value and leave its text."""
    try:
        said = units.quantity(text, quantity.si, quantity.example, per_turn=quantity.per_turn)
    except ValueError:
        return False
    return math.isclose(said, value)


def _usual(value: float, si: str) -> str:
    """In the largest usual unit of which there is at least one."""
    choices = _USUAL.get(si, ((si, 1.0),))
    unit, size = next((c for c in choices if value >= c[1] * (1 - 1e-9)), choices[-1])
    return f"{value / size:.6g} {unit}"
