"""Servers that are slow, small, asleep or careless: node-opcua, bent to what users report."""

import struct

import pytest
from asyncua import ua

from tests.support.linked import Linked
from tests.support.plc import Plc
from tests.support.proxy import ChunkProxy
from tests.support.running import until


@pytest.fixture(scope="module")
def shared():
    with Plc() as plc:
        yield plc


@pytest.fixture
def plc(shared):
    shared("configure", {})
    return shared


def test_a_slow_answer_names_the_timeout_which_can_be_raised(plc):
    plc("configure", {"delays": {"ReadRequest": 3300}})
    with Linked(plc.port) as link:
        detail = link.when("disconnected").detail
    assert "did not answer Read within 3 s" in detail
    assert "raise opcua.request_timeout" in detail

    plc("configure", {})
    with Linked(plc.port, request_timeout="20 s", mode="poll") as link:
        link.more(3)
        plc("set", {"delays": {"ReadRequest": 3300}})
        until(lambda: max(link.steps) > 3000)
    assert list(link.link.failures) == []


def test_a_subscription_that_is_never_answered_gives_way_to_polling(plc):
    plc("configure", {"ignores": "CreateSubscriptionRequest"})
    with Linked(plc.port) as link:
        link.more(5, timeout=20)
        report = link.when("connected")
    assert (report.mode, list(link.link.failures)) == ("poll", [])
    assert "does not answer CreateSubscription, so the link polls" in report.warnings[0]


def test_a_cut_while_subscribing_is_no_reason_to_poll(plc):
    def cut(request):
        if b"\1\0\x13\3" in request:  # the type id of a CreateSubscriptionRequest
            proxy.on_request = lambda request: None
            proxy.cut(4, silently=True)

    with ChunkProxy(plc.port) as proxy:
        proxy.on_request = cut
        with Linked(proxy.port, request_timeout="2 s") as link:
            link.more(5)
            assert link.when("connected").mode == "tags"


def error_with_reason(code, reason):
    return struct.pack("<4sIIi", b"ERRF", 16 + len(reason), code, len(reason)) + reason


def test_hello_states_limits_for_a_server_that_demands_them(plc):
    async def demanding(chunk):
        unlimited = chunk.startswith(b"ACK") and 0 in struct.unpack_from("<2I", sent[0], 20)
        return error_with_reason(0, b"MaxChunkCount is 0") if unlimited else chunk

    with ChunkProxy(plc.port) as proxy:
        sent = []
        proxy.on_request, proxy.answer = sent.append, demanding
        with Linked(proxy.port) as link:
            link.more(3, timeout=10)


@pytest.mark.parametrize(
    ("code", "words"),
    [(0, "an error without a code"), (ua.StatusCodes.BadUserAccessDenied, "Set opcua.username")],
)
def test_the_servers_own_reason_is_shown(plc, code, words):
    async def refuse(chunk):
        return error_with_reason(code, b"The licence\nhas expired")

    with ChunkProxy(plc.port) as proxy:
        proxy.answer = refuse
        with Linked(proxy.port) as link:
            detail = link.when("disconnected").detail
    assert words in detail
    assert detail.endswith('The server says: "The licence?has expired"')
