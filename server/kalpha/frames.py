"""The unit of work: all signals of one PLC cycle, or of one row of a log."""

from collections.abc import Mapping
from typing import NamedTuple


class Frame(NamedTuple):
    time: float
    """Rig time in seconds. Only its differences matter."""
    values: Mapping[str, float]
    """By signal name, as the PLC or the log has them. NaN stands for a bad value."""
    restart: bool = False
    """The frame does not follow from the one before, whatever the times say."""
    stamp: float | None = None
    """When a live frame was made, by the server's clock. It only serves to measure latency."""
