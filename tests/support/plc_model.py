"""A function block behind a stand-in for a channel, on a clock that skips every wait."""

import asyncio
import copy
import selectors
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

from asyncua import ua

from kalpha.config.opcua import OpcUaConfig
from kalpha.config.operation import DeployConfig
from kalpha.devices.opcua.session import Session

CYCLE = 0.1
_TYPES = {
    "Coefficients": ua.VariantType.Double,
    "Checksum": ua.VariantType.Double,
    "NewVersion": ua.VariantType.UInt32,
    "ActiveVersion": ua.VariantType.UInt32,
}
_KEYS = ("coefficients", "checksum", "version", "active_version")
NODES = DeployConfig(**{k: f"nsu=urn:plc;s={n}" for k, n in zip(_KEYS, _TYPES, strict=True)})


class _Skipping(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout=None):
        self.now += timeout
        return []


def run_without_waiting(job):
    selector = _Skipping()

    class Loop(asyncio.SelectorEventLoop):
        def time(self):
            return selector.now

    with asyncio.Runner(loop_factory=lambda: Loop(selector)) as runner:
        return runner.run(job)


class ModelPlc:
    """`exchange` carries each request to `serve`, and the answer back. A test replaces it."""

    is_open = True

    def __init__(self, block):
        self.block = copy.copy(block)
        self.block.variables = SimpleNamespace(**copy.deepcopy(vars(block.variables)))
        self.inputs, self.is_running, self.write_delay = {}, True, 0.0
        self.states = {self.state}
        """Each that it has been in."""
        self.versions_written = set()
        self.exchange = self.serve
        self.session = Session(OpcUaConfig(endpoint="opc.tcp://127.0.0.1"), Path())
        self.session._active = self
        self.session.handshake.ticket = SimpleNamespace(token=ua.NodeId())

    @property
    def state(self):
        out = self.block.variables
        return out.ActiveVersion, tuple(out.Active.values()) if out.ActiveVersion else ()

    def cycle(self):
        if self.is_running:
            self.block(**self.inputs)
            self.states.add(self.state)

    async def request(self, request, kind, timeout):
        async with asyncio.timeout(timeout):
            await asyncio.sleep(0.002)
            return await self.exchange(request)

    async def serve(self, request):
        if isinstance(request, ua.ReadRequest):
            names = (wanted.NodeId.Identifier for wanted in request.Parameters.NodesToRead)
            return SimpleNamespace(Results=[ua.DataValue(self._value(name)) for name in names])
        if not isinstance(request, ua.WriteRequest):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadServiceUnsupported)
        (wanted,) = request.Parameters.NodesToWrite
        name, value = wanted.NodeId.Identifier, wanted.Value.Value.Value
        if self.write_delay:
            asyncio.get_running_loop().call_later(self.write_delay, self._set, name, value)
        else:
            self._set(name, value)
        code = ua.StatusCodes.GoodCompletesAsynchronously if self.write_delay else 0
        return SimpleNamespace(Results=[ua.StatusCode(code)])

    def _set(self, name, value):
        self.inputs[name] = value
        if name == "NewVersion":
            self.versions_written.add(value)
        asyncio.get_running_loop().call_later(CYCLE, self.cycle)  # others would change nothing

    def _value(self, name):
        if name == ua.ObjectIds.Server_NamespaceArray:
            return ua.Variant(["http://opcfoundation.org/UA/", "urn:plc"], ua.VariantType.String)
        value = self.inputs.get(name, getattr(self.block.variables, name))
        with suppress(AttributeError):
            value = list(value.values())
        return ua.Variant(value, _TYPES[name])
