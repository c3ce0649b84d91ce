"""What the table of every device has, whatever its kind."""

from typing import Annotated, ClassVar

from kalpha.config.fields import Quantity, Table
from kalpha.config.signals import SignalConfig

OPCUA = "opcua"
"""The name of the device that a rig's `opcua` table describes."""

# Unless `max_age` says: whichever is longer. A source temperature may well be held for 5 s.
_USUAL_MAX_AGE, _USUAL_MAX_STEPS = 5.0, 3


def usual_max_age(step: float) -> float:
    return max(_USUAL_MAX_AGE, _USUAL_MAX_STEPS * step)


class DeviceConfig(Table):
    READER: ClassVar[str]
    """Its `kalpha.devices.device.Device`, as "module:Class". It is loaded only where it runs."""
    SIGNAL_KEYS: ClassVar[tuple[str, ...]] = ()
    """The keys of a signal that mean nothing on another kind of device."""

    kind: str
    max_age: Annotated[float, Quantity("s", "5 s")] | None = None

    @property
    def address(self) -> str:
        """Where it is, for people. It holds no secret."""
        raise NotImplementedError

    @property
    def step(self) -> float | None:
        """The seconds from one of its frames to the next, if the table says."""
        return None

    def check_signal(self, signal: SignalConfig) -> None:
        """Raise a `KeyMistake` if this device cannot read the signal."""


class HttpConfig(DeviceConfig):
    READER = "kalpha.devices.http:HttpDevice"

    @property
    def address(self) -> str:
        return "posted frames"
