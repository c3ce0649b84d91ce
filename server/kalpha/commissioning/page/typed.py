"""A draft's fields as they were typed, and as its file takes them."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from kalpha.commissioning.proposal.draft import Draft
from kalpha.config import units
from kalpha.config.forms import typed_quantity, typed_rig_name
from kalpha.errors import KalphaError

# Each field's label, and the unit that the page shows beside it.
_QUANTITIES = {
    "area": ("Area", "m^2"),
    "alpha": ("Alpha", "W/m^2/K"),
    "displacement": ("Displacement", "cm^3"),
    "speed": ("Speed", "rpm"),
    "rated_speed": ("The rated speed", "Hz"),
}


def as_written(draft: Draft, *, is_live: bool) -> Draft:
    changes = {}
    cycle = ("The cycle", "ms") if is_live else ("The time between rows", "s")
    for key, (label, shown) in (_QUANTITIES | {"cycle": cycle}).items():
        text = getattr(draft, key)
        if text or (text == "" and Draft.model_fields[key].default):
            with _naming(label):
                changes[key] = _quantity(text, shown, per_turn=key == "displacement")
    if draft.title:
        with _naming("The rig's name"):
            changes["rig"] = typed_rig_name(draft.title)
    return draft.model_copy(update=changes)


def _quantity(text: str, shown: str, *, per_turn: bool) -> str:
    with suppress(ValueError):  # what a file may have stays as it is
        units.quantity(text, shown, "", per_turn=per_turn)
        return text
    written = typed_quantity(text, shown)
    units.quantity(written, shown, f"2.5 {shown}", per_turn=per_turn)
    return written


@contextmanager
def _naming(label: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise KalphaError(f"{label}: {error}.".replace('"', "")) from None
