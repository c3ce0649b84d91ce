"""How the link to a PLC is doing. The API serves this as it is."""

from typing import Literal

from pydantic import BaseModel, Field

from kalpha.config.opcua import OpcUaConfig

LinkState = Literal["connecting", "connected", "stale", "disconnected"]
Mode = Literal["tags", "poll", "ring"]


class Connection(BaseModel):
    """Times are in seconds."""

    endpoint: str
    mode: Mode = Field(description="The one in use. `tags` is a subscription.")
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


def describe(config: OpcUaConfig) -> Connection:
    mode: Mode = "poll" if config.mode == "poll" else "tags"
    signed_only = ", signed only" if config.security_mode == "Sign" else ""
    return Connection(
        endpoint=config.endpoint,
        mode="ring" if config.ring else mode,
        security=config.security + signed_only,
    )
