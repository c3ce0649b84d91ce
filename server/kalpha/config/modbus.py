"""Where a number is on a Modbus device."""

from kalpha.config.fields import Table


class Register(Table):
    """A signal's keys besides `register`. Each is None unless given, so that a model file holds
    only those that are."""

    type: str | None = None
