"""A PLC's OPC UA server: it shows one cycle after another, as tags and as a ring buffer."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from asyncua import ua
from asyncua.common.callback import CallbackType

from kalpha.devices.opcua import ringslot
from kalpha.errors import KalphaError
from kalpha.processes import loading
from kalpha.simulator.controller import Controller
from kalpha.simulator.standard_nodes import quick_server

NODE = "nsu=urn:kalpha:simulator;s={}"
RING_SLOTS = 500
# The PLC has room for a map on 5 × 5 grid points.
_COEFFICIENTS = 63
_BAD = ua.StatusCode(ua.StatusCodes.BadSensorFailure)
# Time for a client to add the rest of its items before a log starts to play.
_SUBSCRIBING = 0.5

logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


@dataclass(frozen=True)
class Program:
    """What the PLC runs."""

    tags: Mapping[str, str]
    """The node id of each value."""
    counter: str | None
    ring: tuple[str, Sequence[str]] | None
    """The ring's node id, and the values in a slot."""
    initial: Mapping[str, float]
    cycles: Iterable[tuple[int, float, Mapping[str, float]]]
    """Counter, rig time and values."""
    waits_for_client: bool = False
    controller: Controller | None = None
    """If it takes deployed maps."""


class Plc:
    def __init__(self, program: Program) -> None:
        with loading():
            self.server = quick_server()
        self._program = program
        self._nodes: dict[str, ua.NodeId] = {}
        self._counter: ua.NodeId | None = None
        self._ring = [0.0] * (RING_SLOTS * (len(program.ring[1]) + 2) if program.ring else 0)
        self._client = asyncio.Event()
        self._map_nodes: list[ua.NodeId] = []

    async def run(self, host: str, port: int, speed: float, ready: Callable[[str], None]) -> None:
        """Serve until cancelled. `ready` is told the endpoint."""
        server, address = self.server, f"[{host}]" if ":" in host else host
        with loading():  # the standard nodes, where there is no cache
            await server.init()
        server.set_server_name("kalpha simulator")
        server.set_endpoint(f"opc.tcp://{address}:{port}")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        await self._add_nodes()
        try:
            await server.start()
        except OSError as error:
            raise KalphaError(
                f"The simulator cannot listen on {address}:{port}: {error.strerror}. "
                "Choose another with --port."
            ) from None
        try:
            assert server.bserver
            ready(f"opc.tcp://{address}:{server.bserver.port}")
            if self._program.waits_for_client:
                await self._client.wait()
                await asyncio.sleep(_SUBSCRIBING)
            await self._play(speed)
            logging.getLogger(__name__).info("The log has ended; its last values stay.")
            await asyncio.Future()
        finally:
            await server.stop()

    async def add_variable(self, text: str, name: str, value: ua.Variant) -> ua.NodeId:
        node = ua.NodeId.from_string(text)
        if isinstance(node, ua.ExpandedNodeId) and node.NamespaceUri:
            index = await self.server.register_namespace(node.NamespaceUri)
            node = ua.NodeId(node.Identifier, index, node.NodeIdType)
        while len(await self.server.get_namespace_array()) <= node.NamespaceIndex:
            count = len(await self.server.get_namespace_array())
            await self.server.register_namespace(f"urn:kalpha:simulator:{count}")
        if node not in self._nodes.values():  # two signals may share a node
            label = ua.QualifiedName(name, node.NamespaceIndex)
            await self.server.nodes.objects.add_variable(node, label, value)
        return node

    async def _add_nodes(self) -> None:
        program = self._program
        for name, text in program.tags.items():
            value = ua.Variant(float(program.initial[name]))
            self._nodes[name] = await self.add_variable(text, name, value)
        if program.counter:
            zero = ua.Variant(0, ua.VariantType.UInt32)
            self._counter = await self.add_variable(program.counter, "Counter", zero)
        if program.ring:
            ring = await self.add_variable(program.ring[0], "Ring", ua.Variant(self._ring))

            def read_ring(*_: object) -> ua.DataValue:
                self._client.set()
                return ua.DataValue(ua.Variant(self._ring.copy(), ua.VariantType.Double))

            self.server.set_attribute_value_callback(ring, read_ring)
        if program.controller:
            zero = ua.Variant(0, ua.VariantType.UInt32)
            for name, value in {
                "MapVersion": zero,
                "MapCoefficients": ua.Variant([0.0] * _COEFFICIENTS),
                "MapChecksum": ua.Variant(0.0),
                "MapActiveVersion": zero,
            }.items():
                self._map_nodes.append(await self.add_variable(NODE.format(name), name, value))
            for node in self._map_nodes[:-1]:
                await self.server.get_node(node).set_writable()
        self.server.subscribe_server_callback(
            CallbackType.ItemSubscriptionCreated, lambda *_: self._client.set()
        )

    async def _play(self, speed: float) -> None:
        """Timestamps are rig time, which runs `speed` times as fast as the clock."""
        began, epoch = time.monotonic(), datetime.now(UTC)
        shown: dict[str, float] = {}
        for index, (counter, rig_time, values) in enumerate(self._program.cycles):
            await asyncio.sleep(max(began + rig_time / speed - time.monotonic(), 0))
            stamp = epoch + timedelta(seconds=rig_time)
            counter %= ringslot.COUNTER_MODULUS
            for name, node in self._nodes.items():
                if shown.get(name) != values[name]:
                    shown[name] = value = float(values[name])
                    await self._write(node, ua.Variant(value), stamp, bad=math.isnan(value))
            if self._counter:
                await self._write(self._counter, ua.Variant(counter, ua.VariantType.UInt32), stamp)
            if self._program.ring:
                slot = ringslot.pack(counter, [values.get(n, 0.0) for n in self._program.ring[1]])
                start = index % RING_SLOTS * len(slot)
                self._ring[start : start + len(slot)] = slot
            if self._program.controller:
                await self._take_map(self._program.controller, stamp)

    async def _take_map(self, controller: Controller, stamp: datetime) -> None:
        *offered, active = self._map_nodes
        before = controller.version
        controller.offer(*(self.server.read_attribute_value(node).Value.Value for node in offered))
        if controller.version != before:
            await self._write(active, ua.Variant(controller.version, ua.VariantType.UInt32), stamp)

    async def _write(
        self, node: ua.NodeId, value: ua.Variant, stamp: datetime, bad: bool = False
    ) -> None:
        status = _BAD if bad else ua.StatusCode()
        await self.server.write_attribute_value(node, ua.DataValue(value, status, stamp, stamp))
