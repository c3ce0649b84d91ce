"""The tables for running a rig: its recording, its alarms, and writing maps to its PLC."""

from typing import Annotated, Literal

from pydantic import Field

from kalpha.config.fields import Flag, Number, Quantity, Range, Table
from kalpha.config.opcua import NodeText


class RecordingConfig(Table):
    enabled: Flag = True
    max_size: Annotated[float, Quantity("byte", "2 GB")] = 2e9
    min_free: Annotated[float, Quantity("byte", "200 MB", zero=True)] = 2e8


class AlarmConfig(Table):
    drift: Annotated[Number, Field(gt=0, lt=1)] = 0.04


class DeployConfig(Table):
    coefficients: NodeText
    checksum: NodeText
    version: NodeText
    active_version: NodeText
    limits: Range = (0.1, 3.0)
    require: Literal["verified"] | None = None
