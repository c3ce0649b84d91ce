"""Routes for watchdogs and for Prometheus."""

from collections.abc import Iterator

from fastapi import APIRouter, Response
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from kalpha.api.dependencies import PROBLEMS, TheService
from kalpha.devices.status import DeviceStatus
from kalpha.errors import Unavailable
from kalpha.service.alarms import AlarmKind
from kalpha.service.status import RigStatus

router = APIRouter(tags=["health"])

# Each one's name, where it is in a rig's status, and its meaning. An unknown value is left out.
_GAUGES = (
    ("learning_enabled", "learning", "The learning switch."),
    ("frame_rate_hertz", "connection.rate", "Frames a second."),
    ("frame_age_seconds", "connection.age", "Since the last frame."),
    ("latency_p99_seconds", "connection.latency_p99", "From the PLC's cycle to its estimate."),
    ("learned_seconds", "learned_seconds", "Rig time that the map has learned from."),
    ("estimate", "estimate.kalpha", "The map at the operating point."),
    ("estimate_std", "estimate.kalpha_std", "Its standard deviation."),
    ("recent_estimate", "estimate.recent_kalpha", "The short-memory estimate."),
    ("icing_factor", "estimate.icing_factor", "The factor now, as a share of the clean map's."),
    ("icing_factor_std", "estimate.icing_factor_std", "Its standard deviation."),
    ("residual_std", "residual_std", "The narrowest that the band can be."),
    ("inside_band_ratio", "health.inside_band", "Share of recent data inside the band."),
    ("innovation_size", "health.innovation_size", "RMS innovation over its expected spread."),
    ("innovation_correlation", "health.innovation_correlation", "From one frame to the next."),
    ("outside_grid_ratio", "health.outside_grid", "Share of recent data outside the grid."),
    ("drift_ratio", "drift.change", "The rig's factor over the reference's, less 1."),
    ("deployed_snapshot", "deployment.snapshot", "The snapshot in the PLC."),
)
_COUNTERS = (
    ("frames_processed", "frames.processed", "Frames that were used."),
    ("frames_lost", "frames.lost", "Cycles that did not arrive."),
    ("frames_rejected", "frames.rejected", "Frames with a bad or implausible value."),
    ("reconnects", "connection.reconnects", "Of the link."),
    ("worker_restarts", "worker_restarts", "Workers that ended unasked."),
)
_DEVICE_GAUGES = (
    ("device_needed", "needed", "Whether learning pauses without the device."),
    ("device_sets_frames", "sets_frames", "Whether the rig's frames are this device's."),
    ("device_rate_hertz", "connection.rate", "The device's own frames a second."),
    ("device_age_seconds", "connection.age", "Since the device's last frame."),
)


@router.get("/healthz")
async def health() -> dict[str, str]:
    """The service answers. It says nothing of the rigs."""
    return {"status": "ok"}


@router.get("/readyz", responses={503: PROBLEMS[503]})
async def readiness(service: TheService) -> dict[str, str]:
    """Every worker runs, and the database takes checkpoints. A PLC may be off."""
    if any(rig.keeper.failure for rig in service.rigs.values()):
        raise Unavailable("The database cannot be used.")
    if not all(rig.worker.is_ready for rig in service.rigs.values()):
        raise Unavailable("A worker is not running.")
    return {"status": "ready"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(service: TheService) -> Response:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Rigs([rig.status for rig in service.rigs.values()]))
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)


def _number_at(status: RigStatus | DeviceStatus, path: str) -> float | None:
    value: object = status
    for part in path.split("."):
        value = None if value is None else getattr(value, part)
    return value if isinstance(value, int | float) else None


class _Rigs(Collector):
    def __init__(self, rigs: list[RigStatus]) -> None:
        self._rigs = rigs

    def collect(self) -> Iterator[Metric]:
        for kind, table in (GaugeMetricFamily, _GAUGES), (CounterMetricFamily, _COUNTERS):
            for name, path, meaning in table:
                family = kind(f"kalpha_{name}", meaning, labels=["rig"])
                for rig in self._rigs:
                    if (value := _number_at(rig, path)) is not None:
                        family.add_metric([rig.name], value)
                yield family
        up = GaugeMetricFamily("kalpha_link_up", "Whether frames arrive.", labels=["rig"])
        alarms = GaugeMetricFamily("kalpha_alarm", "Whether it is active.", labels=["rig", "kind"])
        paused = CounterMetricFamily(
            "kalpha_frames_paused", "Not learned from.", labels=["rig", "reason"]
        )
        for rig in self._rigs:
            up.add_metric([rig.name], rig.link == "connected")
            for alarm_kind in AlarmKind:
                alarms.add_metric(
                    [rig.name, alarm_kind], any(a.kind == alarm_kind for a in rig.alarms)
                )
            for reason, count in rig.frames.paused_by_reason.items():
                paused.add_metric([rig.name, reason], count)
        yield from (up, alarms, paused)
        yield from self._of_devices()

    def _of_devices(self) -> Iterator[Metric]:
        labels = ["rig", "device"]
        devices = [([rig.name, each.name], each) for rig in self._rigs for each in rig.devices]
        up = GaugeMetricFamily("kalpha_device_up", "Whether its values are recent.", labels=labels)
        for names, device in devices:
            up.add_metric(names, device.state == "connected")
        yield up
        for name, path, meaning in _DEVICE_GAUGES:
            family = GaugeMetricFamily(f"kalpha_{name}", meaning, labels=labels)
            for names, device in devices:
                if (value := _number_at(device, path)) is not None:
                    family.add_metric(names, value)
            yield family
