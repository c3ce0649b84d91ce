"""Deployment as a protocol: every step, with every fault, against the real function blocks."""

import asyncio
import itertools
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import pytest
from asyncua import ua

from kalpha.devices.opcua.deployer import Deployer
from kalpha.errors import KalphaError
from kalpha.maps import coefficients
from tests.support.exports import exported
from tests.support.plc_model import NODES, ModelPlc, run_without_waiting
from tests.support.rigs import learned_model
from tests.support.structured_text import Block

OLD, NEW = 5, 6
FIRST_BLOCK = Path(__file__).parents[3] / "stored" / "block-1.st"


class Case(NamedTuple):
    before: int = OLD
    wanted: int = NEW
    is_taken: bool = True
    """Where nothing goes wrong."""
    block: str = "today's"
    is_stopped: bool = False
    runs_at_the_last_moment: bool = False
    use_deployed: bool = True
    write_delay: float = 0.0


CASES = {
    "replace": Case(),
    "first map": Case(before=0),
    "withdraw": Case(wanted=0),
    "first release's block": Case(block="first"),
    "late writes": Case(write_delay=0.1),
    "stopped": Case(is_taken=False, is_stopped=True),
    "stopped, withdraw": Case(wanted=0, is_taken=False, is_stopped=True),
    "runs again at the last moment": Case(is_stopped=True, runs_at_the_last_moment=True),
    "UseDeployed off": Case(is_taken=False, use_deployed=False),
}


async def lost(plc, request):
    await asyncio.Future()


async def cut(plc, request):
    raise ConnectionResetError


async def faulted(plc, request):
    raise ua.UaStatusCodeError(ua.StatusCodes.BadInternalError)


def bad(name):
    async def answer(plc, request):
        status = ua.StatusCode(getattr(ua.StatusCodes, name))
        if isinstance(request, ua.WriteRequest):
            return SimpleNamespace(Results=[status])
        if not isinstance(request, ua.ReadRequest):
            return await plc.serve(request)
        *others, last = (await plc.serve(request)).Results
        zero = ua.Variant(0, last.Value.VariantType)  # a Bad value can carry a number
        return SimpleNamespace(Results=[*others, ua.DataValue(zero, status)])

    return answer


def applied_but(fault):
    async def answer(plc, request):
        await plc.serve(request)
        return await fault(plc, request)

    return answer


def delayed(seconds):
    async def arrive(plc, request):
        await asyncio.sleep(seconds)
        return await plc.serve(request)

    return lambda plc, request: asyncio.shield(arrive(plc, request))


def answered_after(seconds):
    async def answer(plc, request):
        return await asyncio.sleep(seconds, await plc.serve(request))

    return answer


FAULTS = {
    "request lost": lost,
    "answer lost": applied_but(lost),
    "cut before": cut,
    "cut after": applied_but(cut),
    "service fault": faulted,
    "refused": bad("BadUserAccessDenied"),
    "Bad, not applied": bad("BadTimeout"),
    "Bad, but applied": applied_but(bad("BadTimeout")),
    "slow request": delayed(2),
    "slow answer": answered_after(2),
    "request after the timeout": delayed(4),
    "request long after": delayed(15),
}


@cache
def numbers(version):
    return tuple(coefficients.pack(learned_model(1, 500 * version).map)) if version else ()


@cache
def block_with(kind, version):
    if kind == "first":
        block = Block(FIRST_BLOCK.read_text(), strict=False)
    else:
        block = Block(exported("st", learned_model(1, 100)).decode())
    block(UseDeployed=True)
    if version:
        checksum = coefficients.checksum(version, numbers(version))
        block(NewVersion=version, Coefficients=numbers(version), Checksum=checksum)
    return block


def kind_of(request):
    parameters = request.Parameters
    wanted = getattr(parameters, "NodesToRead", None) or getattr(parameters, "NodesToWrite", ())
    return type(request), *(each.NodeId.Identifier for each in wanted)


async def play(case, step=None, fault=None, lasts=0.0):
    """The fault hits the request of this number, and all that follow within `lasts` seconds.

    Returns what was said, and the kinds of the requests up to then.
    """
    plc, sent, clock = (
        ModelPlc(block_with(case.block, case.before)),
        [],
        asyncio.get_running_loop().time,
    )
    plc.inputs["UseDeployed"], plc.write_delay = case.use_deployed, case.write_delay
    plc.cycle()
    plc.is_running, mended = not case.is_stopped, 0.0

    async def exchange(request):
        nonlocal mended
        sent.append(kind_of(request))
        is_taken_back = sent[-1][-1] == "NewVersion" and sent.count(sent[-1]) == 2
        if case.runs_at_the_last_moment and is_taken_back:
            plc.is_running = True
            plc.cycle()
        if len(sent) - 1 == step:
            mended = clock() + lasts
        is_hit = len(sent) - 1 == step or clock() < mended
        return await (fault(plc, request) if is_hit else plc.serve(request))

    plc.exchange, deployer = exchange, Deployer(NODES, plc.session)
    old, new = (case.before, numbers(case.before)), (case.wanted, numbers(case.wanted))
    try:
        await deployer.deploy(case.wanted, numbers(case.wanted))
        said = "taken"
        assert plc.state == new
    except KalphaError as error:
        is_kept = "Nothing was changed" in str(error) or "map is as it was" in str(error)
        said = "kept" if is_kept else "unknown"
        assert is_kept != ("the whole new one" in str(error))
    requests, watching = sent.copy(), asyncio.create_task(deployer.watch())
    await asyncio.sleep(30 if said == "unknown" or not case.is_taken else 16)
    known = deployer.active
    assert known == plc.state[0], "what the log is told"
    plc.is_running, plc.inputs["UseDeployed"] = True, True
    plc.cycle()
    watching.cancel()

    assert plc.state in {"taken": [new], "kept": [old], "unknown": [old, new]}[said]
    assert plc.state[0] == known or not case.use_deployed, "nothing is taken later, unasked"
    switched_off = set() if case.use_deployed else {(0, ())}
    assert plc.states - switched_off <= ({old} if said == "kept" else {old, new})
    assert plc.versions_written <= {case.before, case.wanted}
    return said, requests


def steps_of(requests):
    """Of a run of equal requests, which is a wait, the first and the last."""
    runs = [list(run) for _, run in itertools.groupby(range(len(requests)), requests.__getitem__)]
    return sorted({end for run in runs for end in (run[0], run[-1])})


@pytest.mark.parametrize("name", CASES)
def test_the_plc_ends_with_one_whole_map_and_what_is_said_is_true(name, monkeypatch):
    # Fewer reads while it waits, or the thousands of runs would take a minute.
    monkeypatch.setattr("kalpha.devices.opcua.deployer._READ_INTERVAL", 0.5, raising=False)
    monkeypatch.setattr("kalpha.devices.opcua.deployer._WATCH_INTERVAL", 4.0)
    case = CASES[name]
    said, requests = run_without_waiting(play(case))
    assert said == ("taken" if case.is_taken else "kept")
    outcomes = set()
    for step, fault, lasts in itertools.product(steps_of(requests), FAULTS, (0, 5)):
        try:
            outcomes.add(run_without_waiting(play(case, step, FAULTS[fault], lasts))[0])
        except AssertionError as error:
            error.add_note(f"{fault} for {lasts} s, at request {step}: {requests[step]}")
            raise
    assert outcomes >= {said, "kept", "unknown"}


@pytest.mark.parametrize(
    ("fault", "outcome"),
    [("Bad, but applied", "taken"), ("answer lost", "taken"), ("refused", "kept")],
)
def test_the_versions_write_is_judged_by_reading_back(fault, outcome):
    _, requests = run_without_waiting(play(Case()))
    step = requests.index((ua.WriteRequest, "NewVersion"))
    assert run_without_waiting(play(Case(), step, FAULTS[fault]))[0] == outcome
