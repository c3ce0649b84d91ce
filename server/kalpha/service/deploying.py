"""Put a snapshot into the PLC, go back to the one before, or take it out."""

import asyncio
import logging
from contextlib import suppress
from functools import partial

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from kalpha.config.devices import OPCUA
from kalpha.config.schema import RigConfig
from kalpha.config.wiring import NO_DEPLOYMENT
from kalpha.errors import KalphaError, Unavailable, Unconfirmed
from kalpha.maps import coefficients
from kalpha.maps.modelfile import ModelFile
from kalpha.service.commands import check_comparable, turn
from kalpha.service.rig import Rig
from kalpha.store import deployments, events
from kalpha.store.deployments import Deployment, Intent
from kalpha.store.events import Kind
from kalpha.store.tables import RigRow
from kalpha.worker.messages import Deploy

log = logging.getLogger(__name__)

# Limits are checked on a mesh of about this many points.
_MESH = 200_000
# A deployment has about this many requests to the PLC, and each may take its time.
_REQUESTS = 25
# In seconds. Once the PLC answers, the worker settles an unconfirmed deployment within this time.
_SETTLING, _LOOK_INTERVAL = 10.0, 0.1


class Clearance(BaseModel):
    """What deploying a snapshot would say, if it is possible at all."""

    warnings: list[str]
    needs_reason: bool = Field(description="Whether it is refused without an `override`.")


async def clearance(rig: Rig, number: int) -> Clearance:
    _require_deployment(rig)
    return (await rig.offloader.on_snapshots(partial(_prepare, rig.name, rig.config), number))[1]


async def deploy(
    rig: Rig, actor: str, action: Kind, number: int | None = None, override: str | None = None
) -> Deployment:
    """`action` is DEPLOY with a snapshot's number, or ROLLBACK, or WITHDRAW."""
    _require_deployment(rig)
    async with turn(rig):
        await _catch_up(rig)
        if action == Kind.ROLLBACK:
            target = await rig.keeper.write(lambda s, _: deployments.rollback_target(s, rig.name))
            number = target.snapshot if target else None
        block: list[float] = []
        warnings: list[str] = []
        if number is not None:
            job = partial(_prepare, rig.name, rig.config)
            block, cleared = await rig.offloader.on_snapshots(job, number)
            warnings = cleared.warnings
            # A rollback is the way out of trouble, and its map has been in the PLC before.
            if cleared.needs_reason and action == Kind.DEPLOY and not override:
                refusal = (
                    f'Snapshot {number} was not deployed, since deploy.require is "verified". '
                    f"{' '.join(warnings)} To deploy it all the same, give a reason as `override`."
                )
                rig.keeper.note(rig.event(Kind.DEPLOY_FAILED, actor, refusal, number))
                raise KalphaError(refusal)
        elif not (rig.deployment and rig.deployment.version):
            raise KalphaError(f"The PLC of the rig {rig.name!r} has no map to withdraw.")
        if rig.worker.status.link in ("connecting", "disconnected"):
            raise Unavailable(
                f"Nothing was changed: the PLC of the rig {rig.name!r} is not connected."
            )
        reason = [f"The reason given: {override}"] if override else []
        detail = " ".join([f"Deploying snapshot {number} despite this:", *warnings, *reason])

        def intend(session: Session, _: RigRow) -> int:
            if warnings:
                events.add(session, rig.event(Kind.DEPLOY_WARNING, actor, detail, number))
            return deployments.intend(session, rig.name, action, number, actor, warnings)

        version = await rig.keeper.write(intend)
        if warnings:
            log.warning("%s: %s (%s)", rig.name, detail, actor)
        await _send(rig, Intent(version, number, actor), block)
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


async def _catch_up(rig: Rig) -> None:
    """The log must have the last deployment's outcome before the next one can hide it."""
    for _ in range(round(_SETTLING / _LOOK_INTERVAL)):
        await rig.follow_plc()
        if not rig.unconfirmed:
            return
        await asyncio.sleep(_LOOK_INTERVAL)
    raise Unavailable(
        f"Nothing was changed: the PLC of the rig {rig.name!r} has not yet shown the outcome of "
        "the last deployment. Check the link, and that deploy.active_version can be read."
    )


async def _send(rig: Rig, intent: Intent, block: list[float]) -> None:
    assert rig.config.opcua
    extra_time = _REQUESTS * rig.config.opcua.request_timeout
    try:
        await rig.worker.command(Deploy(intent.version, block), extra_time)
    except Unconfirmed as error:
        rig.unconfirmed = intent
        rig.keeper.note(
            rig.event(Kind.DEPLOY_UNCONFIRMED, intent.actor, str(error), intent.snapshot)
        )
        raise
    except KalphaError as error:
        rig.keeper.note(rig.event(Kind.DEPLOY_FAILED, intent.actor, str(error), intent.snapshot))
        with suppress(Unavailable):  # the PLC's answer matters more, and this has its own alarm
            await rig.keeper.write(lambda session, _: deployments.abandon(session, rig.name))
        raise


def _require_deployment(rig: Rig) -> None:
    if OPCUA not in rig.config.device_names:
        raise KalphaError(f"Nothing was deployed: {NO_DEPLOYMENT}. Export the map instead.")
    if not rig.config.deploy:
        raise KalphaError(
            f"Deployment is off for the rig {rig.name!r}. To allow it, name the PLC's nodes in "
            f"[rigs.{rig.name}.deploy]."
        )


def _prepare(name: str, rig: RigConfig, model: ModelFile) -> tuple[list[float], Clearance]:
    """A snapshot as the PLC takes it, if it can go there, and what speaks against it."""
    assert rig.deploy and model.snapshot
    check_comparable(name, rig, model)
    _check_limits(model.snapshot.id, model, *rig.deploy.limits)
    doubts = []
    if model.rig != name:
        doubts.append(f"It was learned on the rig {model.rig!r}, not on {name!r}.")
    verdict = model.judged_anew().verdict
    if verdict.status != "verified":
        doubts.append(f"It is {verdict.status}: {verdict.reasons[0]}")
    cleared = Clearance(
        warnings=doubts + verdict.beyond_its_region() + model.other_sources(rig),
        needs_reason=bool(doubts) and rig.deploy.require == "verified",
    )
    return coefficients.pack(model.map), cleared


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
