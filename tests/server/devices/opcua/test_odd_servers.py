"""Servers that are slow, small, asleep or careless: node-opcua, bent to what users report."""

import struct
import tomllib

import pytest
from asyncua import ua

from kalpha.config.operation import DeployConfig
from kalpha.devices.opcua.deployer import Deployer
from kalpha.errors import KalphaError
from tests.support import strangers
from tests.support.linked import Linked
from tests.support.plc import MAP_NODES, TAGS, Plc, node, numbered
from tests.support.proxy import ChunkProxy, error_message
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


def test_check_remembers_what_numeric_ids_meant(check):
    tags = demo_tags()
    ids = [(f'{node(name)}"', f'{numbered(100 + i)}"') for i, name in enumerate(tags)]
    assert check({"numbered": 100}, *ids).code == 0
    *others, last = tags
    shifted = {name: tags[name] for name in others} | {"Spare": tags[last], last: tags[last]}
    result = check({"numbered": 100, "tags": shifted}, *ids)
    assert (result.code, f"was Program/{last} and is now Program/Spare" in result.err) == (1, True)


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


def deploy(link, block):
    deployer = Deployer(DeployConfig(**MAP_NODES), link.link.session)
    link.beside(deployer.deploy(7, block)).result(60)


def test_writes_that_complete_later_are_waited_for(plc):
    plc("configure", {"coefficients": 5, "lateWrites": 700})
    with Linked(plc.port) as link:
        link.more(1)
        deploy(link, [0.5] * 5)
    assert plc("state")["inForce"] == [0.5] * 5


@pytest.mark.parametrize("length", [999, 960], ids=["odd", "whole ranges"])
def test_arrays_beyond_the_servers_limit_go_in_ranges(plc, length):
    block = [float(i) for i in range(length)]
    plc("configure", {"ring": True, "longestArray": 500, "coefficients": length})
    with Linked(plc.port, ring=True) as link:
        link.more(30, timeout=10)
        deploy(link, block)
    link.assert_whole()
    assert plc("state")["inForce"] == block


def test_a_server_that_hangs_up_on_long_messages_is_read_in_ranges(plc):
    async def small_server(chunk):
        return error_message(ua.StatusCodes.BadResponseTooLarge) if len(chunk) > 16384 else chunk

    plc("configure", {"ring": True, "coefficients": 2100})
    with ChunkProxy(plc.port) as proxy:
        proxy.answer = small_server
        with Linked(proxy.port, ring=True) as link:
            link.more(30, timeout=10)
            assert list(link.link.failures) == []
            deploy(link, [0.5] * 2100)
    assert plc("state")["inForce"] == [0.5] * 2100


def test_without_ranges_a_deployment_names_the_size_as_the_cause(plc):
    plc("configure", {"longestArray": 500, "noRanges": True, "coefficients": 999})
    with Linked(plc.port) as link:
        link.more(1)
        with pytest.raises(KalphaError, match=r"Nothing was changed: deploy.coef.* is too large"):
            deploy(link, [0.5] * 999)


@pytest.mark.parametrize("asleep", ["BadWaitingForInitialData", "zero"])
@pytest.mark.parametrize("way", [{"mode": "poll"}, {"ring": True}], ids=["poll", "ring"])
def test_a_gateways_tags_are_woken(plc, asleep, way):
    plc("configure", {"asleep": asleep, "ring": "ring" in way, "coefficients": 5})
    with Linked(plc.port, **way) as link:
        link.more(10, timeout=10)
        deploy(link, [0.5] * 5)
    assert {frame.values["still"] for frame in link.frames} == {7}
    assert (list(link.link.failures), plc("state")["inForce"]) == ([], [0.5] * 5)


def test_a_gateways_tags_stay_awake(plc):
    plc("configure", {"asleep": "zero", "logs": True})
    with Linked(plc.port, mode="poll", poll_interval="50 ms", session_timeout="2 s") as link:
        until(lambda: plc("state")["requests"].count("SetPublishingModeRequest") > 7, timeout=30)
    assert {frame.values["still"] for frame in link.frames} == {7}


@pytest.fixture
def init(plc, kalpha, tmp_path):
    """What it prints, and the signals that it writes."""

    def run(settings):
        tags = dict(list(strangers.german_tags().items())[:8])
        steady = {name: tag | {"step": 0} for name, tag in tags.items()}
        plc("configure", {"tags": steady, "cycle": 100, "slots": 20} | settings)
        until(lambda: plc("state")["cycles"])
        url = f"opc.tcp://127.0.0.1:{plc.port}"
        out = kalpha("init", "--endpoint", url, "--refrigerant", "R290").out
        (rig,) = tomllib.loads((tmp_path / "rig.toml").read_text())["rigs"].values()
        assert "Superheat" in out, "it has found the values"
        return out, rig["signals"]

    return run


@pytest.mark.parametrize("asleep", ["BadWaitingForInitialData", "zero"])
def test_init_sees_a_gateways_numbers(init, asleep):
    _, signals = init({"asleep": asleep})
    assert signals["evaporator_pressure"]["node"] == node("Kaeltekreis.rSaugdruck")


@pytest.mark.parametrize("uri", [None, "", "urn:plc"], ids=["null", "empty", "repeated"])
def test_a_namespace_without_a_uri_of_its_own_goes_by_its_index(plc, kalpha, init, uri):
    out, signals = init({"uri": uri})
    assert signals["evaporator_pressure"]["node"] == "ns=2;s=Kaeltekreis.rSaugdruck"
    assert "Warning: the server gives the namespace ns=2 no URI" in out
    assert "ns=2 no URI" in kalpha("browse", f"opc.tcp://127.0.0.1:{plc.port}").err


def test_a_configuration_that_has_the_word_none_for_a_null_uri_works(plc):
    plc("configure", {"uri": None})
    places = {name: {"node": f"nsu=None;s={name}"} for name in TAGS}
    with Linked(plc.port, places=places, counter=None) as link:
        until(lambda: link.link.source.confirmed, timeout=20)
    assert list(link.link.failures) == []


def test_init_prefers_ids_that_outlast_a_download(init):
    out, signals = init({"twins": True})
    assert signals["evaporator_pressure"]["node"] == node("Kaeltekreis.rSaugdruck")
    assert [signal for signal in signals.values() if ";i=" in signal["node"]] == []
    assert "renumber" not in out


def test_init_says_that_numeric_ids_can_shift(init):
    assert "a program download can renumber them" in init({"numbered": 100})[0]


@pytest.mark.parametrize("elements", ["below", "beside", "folder"])
def test_a_long_array_is_one_row_although_its_elements_are_nodes(plc, kalpha, elements):
    plc("configure", {"elements": elements, "slots": 15})
    url = f"opc.tcp://127.0.0.1:{plc.port}"
    rows = {line.split()[0]: line for line in kalpha("browse", url).out.splitlines()[1:]}
    assert len(rows) == 7 + (elements == "folder")
    home = {"below": "Ring", "beside": "Program", "folder": "Slots"}[elements]
    assert elements != "folder" or "Array[90]" in rows["Program/Slots"]
    assert node("Ring[89]") in kalpha("browse", url, "--node", node(home)).out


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
