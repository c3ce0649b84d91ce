"""Elements and fields, polling, and servers whose subscriptions or browsing are odd."""

import math
import re
import statistics
import tomllib
from contextlib import contextmanager

import pytest
from asyncua import ua

from tests.support.linked import Linked
from tests.support.plc import TAGS, Plc, node
from tests.support.proxy import ChunkProxy, Proxy, error_message
from tests.support.rigs import DEMO, demo_tags, write
from tests.support.running import until

IN_ARRAY = {name: {"node": node("Row"), "index": i} for i, name in enumerate(TAGS, 1)}
IN_BLOCK = {
    "a": {"node": node("Block"), "field": "a"},
    "b": {"node": node("Block"), "field": "inner.b"},
    "slow": {"node": node("Block"), "field": "levels", "index": 1},
    "still": {"node": node("Block"), "field": "still"},
}
ARRAY_COUNTER = {"node": node("Row"), "index": 0}
BLOCK_COUNTER = {"node": node("Block"), "field": "count"}
PARTS = {"array": True, "blocks": ["Block"]}
NO_REPUBLISH = {"refuses": {"RepublishRequest": "BadMessageNotAvailable"}}


@pytest.fixture(scope="module")
def plc():
    with Plc(structures=True) as plc:
        yield plc


@contextmanager
def linked(plc, settings, port=None, **options):
    plc("configure", settings)
    with Linked(port or plc.port, **options) as link:
        link.more(3)
        yield link


@pytest.fixture
def browse(plc, kalpha):
    """The program's rows by path, each as its columns."""

    def run(settings, *arguments, port=plc.port):
        plc("configure", settings)
        start = () if "--node" in arguments else ("--node", "nsu=urn:plc:program;s=Program")
        result = kalpha("browse", f"opc.tcp://127.0.0.1:{port}", *start, *arguments)
        assert (result.code, result.err) == (0, "")
        rows = [line.split(maxsplit=2) for line in result.out.splitlines()[1:]]
        return {path: (kind, *rest.partition("node =")[::2]) for path, kind, rest in rows}

    return run


def pasted(row):
    return tomllib.loads(f"signal = {{ node ={row[2]} }}")["signal"]


@pytest.mark.parametrize(
    ("places", "counter", "items"),
    [
        (IN_ARRAY, ARRAY_COUNTER, 1),
        (IN_ARRAY, node("Counter"), 2),
        (IN_ARRAY, None, 1),
        (IN_BLOCK, BLOCK_COUNTER, 1),
        ({"a": IN_ARRAY["a"], "b": IN_BLOCK["b"]}, ARRAY_COUNTER, 4),
    ],
    ids=["array", "array and counter", "array uncounted", "structure", "some of each"],
)
def test_signals_of_one_node_share_a_monitored_item(plc, places, counter, items):
    with linked(plc, PARTS, places=places, counter=counter) as link:
        link.more(40)
        assert plc("state")["items"] == items
    link.assert_whole()


def test_one_node_needs_no_timestamps_and_counts_its_overflow(plc):
    settings = {"array": True, "stamps": "none", "publishing": 100, "queue": 4}
    with linked(plc, settings, places=IN_ARRAY, counter=ARRAY_COUNTER) as link:
        link.more(12)
        until(lambda: link.missing > 5)
    assert link.mixed == []
    assert link.timeline.lost == {"overflow": link.missing}


def test_a_bad_array_makes_its_signals_nan(plc):
    with linked(plc, {"array": True}, places=IN_ARRAY) as link:
        plc("status", {"Row": "BadSensorFailure"})
        until(lambda: all(map(math.isnan, link.frames[-1].values.values())))
        plc("heal")
        until(lambda: link.frames[-1].values["still"] == 7)
    assert list(link.link.failures) == []


@pytest.mark.parametrize("old", [False, True], ids=["by definition", "by dictionary"])
def test_optional_fields_and_unions_are_read_by_either_description(plc, old):
    places = {
        "a": {"node": node("Scan"), "field": "Location.Local.Y"},
        "height": {"node": node("Scan"), "field": "Location.Local.Z"},
        "absent": {"node": node("Scan"), "field": "Location.WGS84.Altitude"},
    }
    with linked(plc, {"blocks": ["Scan"], "noDefinitions": old}, places=places) as link:
        link.more(10)
    link.assert_whole()
    assert link.frames[-1].values["height"] == 3.5
    assert math.isnan(link.frames[-1].values["absent"])


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ({"node": "Row", "index": 5}, "has 5 elements, and none at 5"),
        ({"node": "b", "index": 0}, "holds no array"),
        ({"node": "Block"}, "Choose a part with `field`"),
        ({"node": "Block", "field": "iner.b"}, "has no field 'iner'. Did you mean 'inner'?"),
        ({"node": "Block", "field": "levels"}, "Choose one with `index`"),
        ({"node": "Block", "field": "label"}, "holds a str"),
    ],
)
def test_a_wrong_part_is_named(plc, place, words):
    plc("configure", PARTS)
    with Linked(plc.port, places={"a": place | {"node": node(place["node"])}}) as link:
        detail = link.when("disconnected").detail
    assert detail.startswith(f"a: {node(place['node'])} ")
    assert words in detail


def test_browse_shows_elements_and_fields_ready_to_paste(browse):
    rows = browse(PARTS)
    assert {name: pasted(rows[f"Row[{i}]"]) for i, name in enumerate(TAGS, 1)} == IN_ARRAY
    paths = {"a": "a", "b": "inner.b", "slow": "levels[1]", "still": "still"}
    assert {name: pasted(rows[f"Block.{path}"]) for name, path in paths.items()} == IN_BLOCK
    assert (rows["Block.still"][0], float(rows["Block.still"][1])) == ("UInt16", 7)
    assert "Ring[0]" not in rows
    assert list(browse(PARTS, "--search", "FLAG")) == ["Block.inner.flag"]
    ring = list(browse({"slots": 20}, "--node", node("Ring")))
    assert ring == ["Ring", *(f"Ring[{i}]" for i in range(120))]


def test_browse_lists_all_pages_of_a_server_that_refuses_dated_views(browse):
    assert list(browse({"page": 2, "continuations": 1})) == list(browse({}))
    assert len(browse({"page": 2})) == 7


def test_browse_reports_a_bad_result(plc, kalpha):
    plc("configure", {"forbidden": "Program"})
    url = f"opc.tcp://127.0.0.1:{plc.port}"
    result = kalpha("browse", url, "--node", node("Program"))
    assert (result.code, result.out) == (1, "")
    assert "BadUserAccessDenied" in result.err
    plc("configure", {"forbidden": "Ring"})
    result = kalpha("browse", url, "--node", node("Program"))
    assert (result.code, "Counter" in result.out) == (0, True)
    assert "below 'Ring' (BadUserAccessDenied)" in result.err


@pytest.mark.parametrize("hangs_up", [False, True], ids=["by a fault", "by hanging up"])
def test_browse_keeps_to_limits_and_goes_past_an_array_that_is_too_large(plc, browse, hangs_up):
    async def small_server(chunk):
        too_large = len(chunk) > 19000
        return error_message(ua.StatusCodes.BadResponseTooLarge) if too_large else chunk

    tags = {f"t{i}": {"base": i} for i in range(25)}
    settings = {"tags": tags, "limits": {"maxNodesPerBrowse": 10, "maxNodesPerRead": 7}}
    with ChunkProxy(plc.port) as proxy:
        proxy.answer = small_server
        rows = browse(settings | ({} if hangs_up else {"longestArray": 999}), port=proxy.port)
    assert [float(rows[name][1]) for name in tags] == list(range(25))
    assert rows["Ring"][1].strip() == "BadResponseTooLarge"


def test_the_link_keeps_to_operation_limits(plc):
    with linked(plc, {"limits": {"maxNodesPerRead": 2, "maxMonitoredItemsPerCall": 2}}) as link:
        until(lambda: link.link.source.confirmed)
    link.assert_whole()
    assert list(link.link.failures) == []


def test_messages_that_arrive_at_once_keep_their_order(plc):
    async def in_bursts(chunk):
        """Three publish responses in one piece, and the next on their heels."""
        if chunk[24:28] != b"\1\0\x3d\3" and not held:  # the type id of a PublishResponse
            return chunk
        held.append(chunk)
        if len(held) < 4:
            return []
        pieces, held[:] = [b"".join(held[:3]), held[3]], []
        return pieces

    held = []
    with ChunkProxy(plc.port) as proxy, linked(plc, NO_REPUBLISH, proxy.port) as link:
        proxy.answer = in_bursts
        link.more(120)
    link.assert_whole()
    assert list(link.link.failures) == []


def test_a_message_that_the_server_sends_late_is_waited_for(plc):
    with linked(plc, NO_REPUBLISH | {"overtaken": 7, "logs": True}) as link:
        link.more(100)
    assert "RepublishRequest" in plc("state")["requests"]
    link.assert_whole()
    assert list(link.link.failures) == []


def test_where_every_change_is_never_reported_an_interval_is_tried(plc):
    with linked(plc, {"silent": "at 0"}) as link:
        link.more(20)
        report = link.when("connected")
        assert plc("state")["items"] == 5
    assert (report.mode, report.granted_sampling > 0, report.reconnects) == ("tags", True, 0)


def test_where_subscriptions_stay_silent_check_polls_and_says_so(plc, kalpha, tmp_path):
    result = check(plc, kalpha, tmp_path, {"silent": "all"})
    assert (result.code, result.err) == (0, "")
    assert ": poll, " in result.out
    assert re.search(r"subscriptions never report \S+, so the link polls", result.out)


@pytest.mark.parametrize("service", ["CreateSubscription", "CreateMonitoredItems", "Publish"])
def test_a_server_without_subscriptions_is_polled(plc, service):
    with linked(plc, {"refuses": {f"{service}Request": "BadServiceUnsupported"}}) as link:
        report = link.when("connected")
    assert (report.mode, report.reconnects) == ("poll", 0)
    assert "(BadServiceUnsupported), so the link polls" in report.warnings[0]


@pytest.mark.parametrize(
    "options",
    [{}, {"counter": None}, {"places": IN_BLOCK, "counter": BLOCK_COUNTER}],
    ids=["counted", "uncounted", "structure"],
)
def test_polling_takes_no_cycle_twice_and_counts_those_it_misses(plc, options):
    with linked(plc, PARTS | {"logs": True}, mode="poll", **options) as link:
        link.more(40)
    assert "CreateSubscriptionRequest" not in plc("state")["requests"]
    assert link.mixed == []
    counted = options.get("counter", True)
    assert link.timeline.lost.total() == (link.missing if counted else 0)
    cycles = link.missing + len(link.steps)
    assert sum(link.steps) == pytest.approx(10 * cycles, rel=1e-9 if counted else 0.3)


def test_slow_polling_shows_its_real_rate_and_counts_reads_that_straddle_cycles(plc):
    with Proxy(plc.port) as proxy:
        proxy.delay = 0.01
        # The other tags are read in requests of their own, and may be of an earlier cycle.
        places = {"count": {"node": node("Counter")}}
        limited = {"limits": {"maxNodesPerRead": 5}}
        with linked(plc, limited, proxy.port, mode="poll", places=places) as link:
            link.more(20)
            report = link.at_rate(lambda: 1000 / statistics.mean(link.steps))
    assert report.mode == "poll"
    assert "Polling is slower than the cycle" in report.warnings[0]
    counts = [frame.values["count"] for frame in link.frames]
    assert link.timeline.lost == {"slow_sampling": counts[-1] - counts[0] + 1 - len(counts)}
    assert link.link.source.mixed > len(link.frames) / 2


def test_polling_counts_a_cut_and_outlasts_a_program_download(plc):
    with Proxy(plc.port) as proxy, linked(plc, {}, proxy.port, mode="poll") as link:
        proxy.cut(0.3)
        until(lambda: link.timeline.lost["link"] >= 25)
        plc("unload")
        until(lambda: "has no node" in link.report()[1].detail)
        plc("load", True)
        link.more(5)
    assert link.mixed == []
    assert link.timeline.lost.total() == link.missing


def check(plc, kalpha, folder, settings, *edits, running=True, port=None):
    plc("configure", {"tags": demo_tags()} | settings)
    until(lambda: plc("state")["cycles"])
    plc("run", running)
    moved = [(":4840", f":{port or plc.port}"), ("nsu=urn:kalpha:simulator;s=", node(""))]
    path = write(folder / "rig.toml", DEMO, *moved, *edits)
    return kalpha("check", "--config", path, "--seconds", 0.5)


@pytest.mark.parametrize(
    ("settings", "edits", "words"),
    [
        ({}, [], "the cycle counter stands still"),
        ({}, [("\ncounter =", "\n# counter =")], "no signal changed"),
        ({"refuses": {"ReadRequest": "BadInternalError"}}, [], "BadInternalError"),
    ],
    ids=["in stop", "uncounted", "failing"],
)
def test_check_fails_when_no_frame_arrives(plc, kalpha, tmp_path, settings, edits, words):
    result = check(plc, kalpha, tmp_path, settings, *edits, running=False)
    assert result.code == 1
    assert words in result.err
    assert "No mistake" not in result.out


def test_check_tells_what_went_wrong_while_it_listened(plc, kalpha, tmp_path):
    def cut_once(request):
        if b"\1\0\x3a\3" in request:  # the type id of a PublishRequest
            publishes.append(request)
            if len(publishes) == 40:
                proxy.cut(0)

    with ChunkProxy(plc.port) as proxy:
        proxy.on_request, publishes = cut_once, []
        result = check(plc, kalpha, tmp_path, {}, port=proxy.port)
    assert result.code == 1
    assert "the link failed while listening: the connection broke" in result.err
