"""How the link to a PLC is doing. The API serves this as it is."""

from typing import Literal

from pydantic import BaseModel, Field

from kalpha.config.opcua import OpcUaConfig

LinkState = Literal["connecting", "connected", "stale", "disconnected"]


class Connection(BaseModel):
    """Times are in seconds."""

    endpoint: str
    mode: Literal["tags", "ring"]
    security: str
    detail: str = Field(default="", description="Why the link is not `connected`, and what to do.")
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


def describe(config: OpcUaConfig) -> Connection:
    return Connection(
        endpoint=config.endpoint, mode="ring" if config.ring else "tags", security=config.security
    )
