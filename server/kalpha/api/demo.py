"""The demo's own routes: its earlier run, and steering its rig. They are no part of the API."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import partial

from fastapi import APIRouter, FastAPI, Request
from pydantic import BaseModel, Field

from kalpha.api.dependencies import Body
from kalpha.errors import KalphaError, NotFound, Unavailable
from kalpha.processes import Pipe
from kalpha.service import commands
from kalpha.service.core import Service
from kalpha.service.offloading import Offloader
from kalpha.store import snapshots
from kalpha.store.snapshots import Snapshot

log = logging.getLogger(__name__)

RIG = "demo"
_LOOK_INTERVAL = 0.1


class Controls(Body):
    """The defaults are those of the automatic programme."""

    speed: float | None = Field(default=None, ge=30, le=70, description="In Hz.")
    superheat: float | None = Field(default=None, ge=4, le=12, description="In K. Less hunts.")
    source_celsius: float = Field(default=20.0, ge=5, le=25)
    frost: float = Field(default=0.0, ge=0, le=0.3, description="The heat transfer's lost share.")


class DemoState(BaseModel):
    controls: Controls = Controls()
    earlier_run: Snapshot | None = None
    failure: str | None = Field(default=None, description="Why there will be no earlier run.")


class Demo:
    def __init__(self, plant: str, simulator: Pipe, *, has_faults: bool) -> None:
        self.plant, self.state, self._simulator = plant, DemoState(), simulator
        self._is_disturbed = asyncio.Event()
        if has_faults:
            self._is_disturbed.set()

    def steer(self, controls: Controls) -> None:
        try:
            self._simulator.send(controls.model_dump())
        except OSError:
            raise Unavailable("The simulator has ended. Start the demo again.") from None
        self.state.controls = controls
        if controls.frost:
            self._is_disturbed.set()

    async def run(self, service: Service) -> None:
        """Start the programme, and provide the earlier run. Once the rig is disturbed, drift is
        judged against that, unless there is a reference already."""
        # The first frame must not wait for these. By then, the worker has also compiled the filter.
        while not service.rig(RIG).worker.progress.frames:
            await asyncio.sleep(_LOOK_INTERVAL)
        try:
            self.steer(self.state.controls)
            self.state.earlier_run = earlier = await self._earlier_run(service)
        except Exception as error:  # the live rig is worth seeing without it
            log.exception("The demo has no earlier run")
            self.state.failure = str(error)
            return
        while await self._is_disturbed.wait():
            self._is_disturbed.clear()
            rig = service.rig(RIG)
            try:
                if not (rig.chosen_reference or rig.monitor.reference):
                    await commands.choose_reference(rig, earlier.actor, earlier.id)
            except KalphaError as error:
                log.warning("Drift is not judged against the earlier run. %s", error)

    async def _earlier_run(self, service: Service) -> Snapshot:
        from kalpha.simulator.demo import earlier_run  # `serve` needs no simulator

        # Its actor marks it, since a user may change its name and its note.
        actor, config = f"{self.plant} simulator", service.rig(RIG).config
        for archived in (False, True):
            found = await asyncio.to_thread(
                snapshots.page, service.database, RIG, actor, archived, offset=0, limit=500
            )
            if own := [each for each in found.items if each.actor == actor]:
                return own[0]
        with closing(Offloader(service.database)) as process:
            model = await process.run(partial(earlier_run, self.plant, RIG, config), large=True)
        note = "A test matrix on the clean evaporator, simulated when the demo first started."
        return await asyncio.to_thread(
            snapshots.add, service.database, model, actor, "Earlier run", note
        )


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    task = app.state.demo and asyncio.create_task(app.state.demo.run(app.state.service))
    try:
        yield
    finally:
        if task:
            task.cancel()
            await asyncio.wait([task])


router = APIRouter(include_in_schema=False, lifespan=_lifespan)


@router.get("/demo")
async def read_demo(request: Request) -> DemoState | None:
    """Null unless this is the demo."""
    demo: Demo | None = request.app.state.demo
    return demo.state if demo else None


@router.put("/demo/controls")
async def steer(request: Request, controls: Controls) -> DemoState:
    demo: Demo | None = request.app.state.demo
    if not demo:
        raise NotFound("Only the demo's simulated rig can be steered.")
    demo.steer(controls)
    return demo.state
