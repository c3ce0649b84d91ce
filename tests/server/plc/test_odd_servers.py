"""Servers that are slow, small, asleep or careless: node-opcua, bent to what users report."""

import struct

import pytest
from asyncua import ua

from tests.support.linked import Linked
from tests.support.plc import Plc, node
from tests.support.proxy import ChunkProxy
from tests.support.rigs import DEMO, demo_tags, write
from tests.support.running import until

UNCOUNTED = ("\ncounter =", "\n# counter =")
AT_REST = {"ValveMassFlow": {"base": 0}, "CompressorMassFlow": {"base": 0}}


@pytest.fixture(scope="module")
def shared():
    with Plc() as plc:
        yield plc


@pytest.fixture
def plc(shared):
    shared("configure", {})
    return shared


@pytest.fixture
def check(plc, kalpha, tmp_path):
    """Of the demo's rig, with a cycle of 50 ms on both sides."""

    def run(settings, *edits):
        plc("configure", {"tags": demo_tags(), "cycle": 50} | settings)
        moved = [(":4840", f":{plc.port}"), ("nsu=urn:kalpha:simulator;s=", node(""))]
        path = write(tmp_path / "rig.toml", DEMO, ('"10 ms"', '"50 ms"'), *moved, *edits)
        return kalpha("check", "--config", path, "--seconds", 1)

    return run


@pytest.mark.parametrize("step", [250, 1e12], ids=["rounded", "standing still"])
@pytest.mark.parametrize("counter", [{}, {"counter": None}], ids=["counted", "uncounted"])
def test_useless_source_timestamps_lose_no_frame(plc, step, counter):
    plc("configure", {"cycle": 50, "rounded": {"source": step}})
    with Linked(plc.port, cycle=0.05, **counter) as link:
        link.more(20)
        assert link.when("connected").mode == "tags"
    # The server's own timestamps are of when it ran, so a hiccup may merge two cycles.
    assert link.missing <= 4


def test_where_all_timestamps_are_useless_the_link_polls(check):
    result = check({"rounded": {"source": 250, "server": 250}})
    assert (result.code, result.err) == (0, "")
    assert "timestamps do not tell the cycles apart, so the link polls" in result.out


@pytest.mark.parametrize(
    ("settings", "edits", "words"),
    [
        ({"publishing": 250, "queue": 2}, [], "% of the frames were lost"),
        ({"sampling": 250}, [], "ms apart, and the cycle is 50 ms"),
        ({"cycle": 250}, [UNCOUNTED], "ms apart, and the cycle is 50 ms"),
    ],
    ids=["overflow", "slow server", "slow PLC"],
)
def test_check_fails_on_heavy_loss_and_on_a_low_rate(check, settings, edits, words):
    result = check(settings, *edits)
    assert (result.code, words in result.err) == (1, True)
    assert ("losses are not known" in result.out) == bool(edits)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"refuses": {"CreateSubscriptionRequest": "BadServiceUnsupported"}}, "Warning"),
        ({"tags": demo_tags() | AT_REST}, "Not learning"),
    ],
    ids=["warning", "at rest"],
)
def test_check_does_not_call_it_faultless_after_showing_a_fault(check, settings, words):
    result = check(settings)
    assert (result.code, words in result.out) == (0, True)
    assert result.out.endswith("look into what is said above.\n")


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
