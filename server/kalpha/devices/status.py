"""How a rig's devices are doing. The API serves this as it is."""

from typing import Literal

from pydantic import BaseModel, Field

from kalpha.config.devices import OPCUA
from kalpha.config.schema import RigConfig

LinkState = Literal["connecting", "connected", "stale", "disconnected"]


class Connection(BaseModel):
    """Times are in seconds."""

    endpoint: str
    mode: str = Field(
        description="For OPC UA the one in use: `tags` (a subscription), `poll` or `ring`. "
        "For another device, its kind."
    )
    security: str
    detail: str = Field(default="", description="Why the link is not `connected`, and what to do.")
    changed_nodes: str = Field(
        default="", description="Which node ids have come to mean other variables, if any."
    )
    warnings: list[str] = []
    rate: float = Field(default=0.0, description="Frames a second, over the last few seconds.")
    age: float | None = Field(default=None, description="Since the last frame.")
    granted_sampling: float | None = Field(default=None, description="0 means every change.")
    granted_publishing: float | None = None
    granted_queue_size: int | None = None
    latency_p50: float | None = Field(
        default=None, description="From the PLC's cycle to its estimate."
    )
    latency_p99: float | None = None
    reconnects: int = 0
    counter_resets: int = 0


class DeviceStatus(BaseModel):
    name: str
    kind: str
    state: LinkState
    signals: list[str]
    needed: bool = Field(description="Whether learning pauses without it.")
    sets_frames: bool = Field(description="The values of the other devices are held.")
    max_age: float = Field(description="For how many seconds its values may be held.")
    connection: Connection

    @property
    def title(self) -> str:
        return f"{self.name} ({self.connection.endpoint})"


def describe(rig: RigConfig, device: str) -> Connection:
    """As far as the configuration tells."""
    if device != OPCUA:
        table = rig.devices[device]
        return Connection(endpoint=table.address, mode=table.kind, security="None")
    assert rig.opcua
    mode = "poll" if rig.opcua.mode == "poll" else "tags"
    signed_only = ", signed only" if rig.opcua.security_mode == "Sign" else ""
    return Connection(
        endpoint=rig.opcua.endpoint,
        mode="ring" if rig.opcua.ring else mode,
        security=rig.opcua.security + signed_only,
    )
