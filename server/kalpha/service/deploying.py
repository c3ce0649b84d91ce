"""Put a snapshot into the PLC, go back to the one before, or take it out."""

import logging
from functools import partial

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError, Unavailable
from kalpha.maps import coefficients
from kalpha.maps.modelfile import ModelFile
from kalpha.service.commands import check_comparable, turn
from kalpha.service.rig import Rig
from kalpha.store import deployments
from kalpha.store.deployments import Deployment
from kalpha.store.events import Kind
from kalpha.worker.messages import Deploy

log = logging.getLogger(__name__)

# Limits are checked on a mesh of about this many points.
_MESH = 200_000


async def deploy(rig: Rig, actor: str, action: Kind, number: int | None = None) -> Deployment:
    """`action` is DEPLOY with a snapshot's number, or ROLLBACK, or WITHDRAW."""
    if not rig.config.deploy:
        raise KalphaError(
            f"Deployment is off for the rig {rig.name!r}. To allow it, name the PLC's nodes in "
            f"[rigs.{rig.name}.deploy]."
        )
    async with turn(rig):
        await rig.follow_plc()
        if action == Kind.ROLLBACK:
            target = await rig.keeper.write(lambda s, _: deployments.rollback_target(s, rig.name))
            number = target.snapshot if target else None
        block: list[float] = []
        if number is not None:
            block = await rig.offloader.on_snapshots(partial(_block, rig.name, rig.config), number)
        elif not (rig.deployment and rig.deployment.version):
            raise KalphaError(f"The PLC of the rig {rig.name!r} has no map to withdraw.")
        if rig.worker.status.link in ("connecting", "disconnected"):
            raise Unavailable(
                f"Nothing was changed: the PLC of the rig {rig.name!r} is not connected."
            )
        version = await rig.keeper.write(
            lambda session, _: deployments.intend(session, rig.name, action, number, actor)
        )
        try:
            await rig.worker.command(Deploy(version, block))
        except KalphaError as error:
            rig.keeper.note(rig.event(Kind.DEPLOY_FAILED, actor, str(error), number))
            raise
        held = f"snapshot {number}, as version {version}" if number else "no map"
        log.info("%s: The PLC has %s. (%s)", rig.name, held, actor)
        try:
            await rig.follow_plc(version)
        except Unavailable as error:
            raise Unavailable(
                f"The PLC has taken it, but the log does not say so yet. {error}"
            ) from None
        assert rig.deployment
        return rig.deployment


def _block(name: str, rig: RigConfig, model: ModelFile) -> list[float]:
    """A snapshot as the PLC takes it, if it may go there."""
    assert rig.deploy and model.snapshot
    check_comparable(name, rig, model)
    _check_limits(model.snapshot.id, model, *rig.deploy.limits)
    return coefficients.pack(model.map)


def _check_limits(number: int, model: ModelFile, lowest: float, highest: float) -> None:
    inputs = model.gp.inputs
    finer = min(int((_MESH / model.gp.size) ** (1 / len(inputs))), 50)
    values = [np.linspace(*axis.range, finer * (axis.points - 1) + 1) for axis in inputs]
    mean, _ = model.map.evaluate_mesh(values)
    beyond = np.maximum(lowest - mean, mean - highest)
    worst = np.unravel_index(beyond.argmax(), mean.shape)
    if beyond[worst] > 0:
        where = ", ".join(
            f"{axis.signal} {along[index]:.4g} {axis.unit}".rstrip()
            for axis, along, index in zip(inputs, values, worst, strict=True)
        )
        raise KalphaError(
            f"Snapshot {number} has Kα = {mean[worst]:.3f} at {where}, outside deploy.limits of "
            f"{lowest:g} to {highest:g}. Learn there first, or widen the limits."
        )
