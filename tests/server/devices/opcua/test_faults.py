"""The faults that people report of real PLCs, against node-opcua."""

import math
import socket
import statistics
from contextlib import contextmanager

import pytest
from asyncua import ua

from kalpha.frames import Frame
from kalpha.learning.pipeline import Pipeline
from tests.support.linked import Linked
from tests.support.plc import TAGS, Plc
from tests.support.proxy import Proxy
from tests.support.rigs import DEMO, profile, rig_of
from tests.support.running import free_port, until


@pytest.fixture(scope="module")
def shared():
    with Plc() as plc:
        yield plc


@pytest.fixture
def plc(shared):
    shared("configure", {})
    return shared


@contextmanager
def linked(plc, settings=None, **options):
    if settings:
        plc("configure", settings)
    with Linked(plc.port, **options) as link:
        link.more(3)
        yield link


def test_a_healthy_link_delivers_every_cycle_and_reports_its_rates(plc):
    with linked(plc) as link:
        link.more(250)
        report = link.when("connected")
    link.assert_whole()
    assert set(link.steps) == {10}
    assert (report.granted_sampling, report.granted_publishing) == (0, 0.01)
    assert report.warnings == []
    assert 0 < report.latency_p50 <= report.latency_p99
    until(lambda: plc("state")["sessions"] == 0)


@pytest.mark.parametrize(("granted", "frames"), [(100, 15), (1000, 1)])
def test_a_slow_server_runs_at_the_true_step_and_says_so(plc, granted, frames):
    with linked(plc, {"sampling": granted, "publishing": granted, "queue": 10}) as link:
        link.more(frames)
        report = link.at_rate(lambda: 1000 / granted)
    assert statistics.mean(link.steps) == pytest.approx(granted, rel=0.25)
    assert len(link.mixed) <= link.link.source.mixed
    elapsed = 10 * (link.frames[-1].values["a"] - link.frames[0].values["a"])
    assert sum(link.steps) == pytest.approx(elapsed, abs=granted if link.mixed else 0)
    assert f"every {granted} ms" in report.warnings[0]
    assert "ring buffer" in report.warnings[0]
    assert link.timeline.lost == {"slow_sampling": round(sum(link.steps) / 10) - len(link.steps)}


@pytest.mark.parametrize("queue", [1, 10])
def test_overflow_is_counted_exactly_and_mixes_no_frame(plc, queue):
    with linked(plc, {"publishing": 250, "queue": queue}) as link:
        link.more(5 * queue)
        until(lambda: link.missing > 20)
        report = link.when("connected")
    assert link.mixed == []
    assert link.timeline.lost == {"overflow": link.missing}
    assert f"queues only {queue}" in report.warnings[0]


@pytest.mark.parametrize("counter", [{}, {"counter": None}], ids=["counted", "uncounted"])
def test_a_value_sent_again_is_no_step(plc, counter):
    with linked(plc, **counter) as link:
        for _ in range(10):
            plc("resend")
            link.more(10)
    link.assert_whole()


def test_a_rig_whose_tags_all_stand_still_raises_no_alarm(plc):
    with linked(plc, counter=None) as link:
        plc("run", False)
        states = set()
        until(lambda: states.add((report := link.report())[0]) or report[1].age > 3)
        plc("run", True)
        link.more(10)
        assert states == {"connected"}
        assert link.report()[1].reconnects == 0
    link.assert_whole()


@pytest.mark.parametrize(
    "settings",
    [{"spread": 3}, {"split": 2}, {"perPublish": 3, "publishing": 30}],
    ids=["3 ms apart", "in two publishes", "in many messages"],
)
@pytest.mark.parametrize("counter", [{}, {"counter": None}], ids=["counted", "uncounted"])
def test_the_tags_of_one_cycle_make_one_frame(plc, settings, counter):
    with linked(plc, settings, **counter) as link:
        link.more(120)
    del link.frames[:3]  # tags that were on their way at the start
    link.assert_whole()


@pytest.mark.parametrize(
    "settings",
    [{"stamps": "server"}, {"stamps": "1601"}, {"stamps": "none"}, {"clock": -5 * 3600e3}],
    ids=str,
)
@pytest.mark.parametrize("counter", [{}, {"counter": None}], ids=["counted", "uncounted"])
def test_rig_time_is_sane_whatever_the_timestamps(plc, settings, counter):
    with linked(plc, settings, **counter) as link:
        link.more(300 if counter else 100)  # without one, a delay at either end counts as time
    cycles = link.frames[-1].values["a"] - link.frames[0].values["a"]
    assert min(link.steps) > 0
    assert sum(link.steps) == pytest.approx(10 * cycles, rel=0.2 if counter else 1e-9)
    if not counter:
        assert link.missing == link.timeline.lost.total()
        assert len(link.mixed) <= link.link.source.mixed


@pytest.mark.parametrize("jump", [3600e3, -3600e3, -300])
@pytest.mark.parametrize("counter", [{}, {"counter": None}], ids=["counted", "uncounted"])
def test_rig_time_is_sane_across_a_jump_of_the_clock(plc, jump, counter):
    with linked(plc, **counter) as link:
        link.more(30)
        plc("set", {"clock": jump})
        link.more(50)
    assert link.mixed == []
    assert 0 < min(link.steps) <= max(link.steps) < 500
    assert counter or link.missing == link.timeline.lost.total() < 50


@pytest.mark.parametrize(
    ("kind", "top", "modulus"),
    [("UInt16", 2**16, 2**16), ("Int16", 2**15, 2**16), ("UInt32", 2**32, 2**32)],
)
def test_a_wrap_is_no_gap_and_a_reset_starts_a_segment(plc, kind, top, modulus):
    with linked(plc, {"counter": {"type": kind, "start": top - 2000, "modulus": modulus}}) as link:
        for value, resets in ((1000, 1), (top - 40, 2)):
            plc("count", value)
            until(lambda resets=resets: link.timeline.resets == resets)
        until(lambda: link.timeline.counter < 1000)
        link.more(10)
    assert link.timeline.resets == sum(frame.restart for frame in link.frames) == 2
    assert link.missing == link.timeline.lost.total() == 0
    assert min(link.steps) > 0


@pytest.mark.parametrize("silently", [False, True], ids=["reset", "swallowed"])
def test_a_short_cut_loses_nothing_that_the_server_queued(plc, silently):
    with Proxy(plc.port) as proxy, Linked(proxy.port) as link:
        proxy.delay = 0.02
        link.more(30)
        proxy.cut(1, silently=silently)
        link.when("disconnected")
        link.more(200)
        assert link.report()[1].reconnects == 1
    link.assert_whole()
    assert not any(frame.restart for frame in link.frames)


def test_a_long_cut_is_counted_restarts_the_state_and_keeps_the_map(plc):
    with Proxy(plc.port) as proxy, Linked(proxy.port) as link:
        link.more(30)
        proxy.cut(30)
        link.when("disconnected")
        link.more(30, timeout=60)
    assert link.mixed == []
    assert link.timeline.lost == {"link": link.missing}
    assert 3000 <= link.missing == max(link.steps) / 10 - 1

    pipeline = Pipeline(rig_of(DEMO), learning=True)
    for frame, simulated in zip(link.frames, profile()[0], strict=False):
        before = pipeline.learned()
        pipeline.process([Frame(frame.time, simulated.values, frame.restart)])
        assert pipeline.learned().same_as(before) == (pipeline.pause is not None)
    assert pipeline.paused == {"starting": 2}


@pytest.mark.parametrize("ring", [False, True], ids=["tags", "ring"])
def test_it_recovers_from_a_program_download(plc, ring):
    with linked(plc, {"ring": ring}, ring=ring) as link:
        plc("unload")
        until(lambda: "has no node" in link.report()[1].detail)
        plc("load", True)
        link.more(50)
    assert link.mixed == []
    assert link.missing == link.timeline.lost.total() > 0


def test_the_notice_that_a_node_is_gone_is_no_value(plc):
    """Without a counter, any value would start a frame, at whatever moment of a cycle it came."""
    with linked(plc, counter=None) as link:
        link.more(30)
        plc("unload")
        until(lambda: "has no node" in link.report()[1].detail)
    assert link.mixed == []


@pytest.mark.parametrize("muted", [None, "b"], ids=["all", "one tag"])
def test_notifications_that_stop_are_noticed_and_subscribed_anew(plc, muted):
    with linked(plc) as link:
        plc("mute", muted)
        if not muted:
            assert link.when("stale").age < 2
        until(lambda: link.report()[1].reconnects == 1)
        del link.frames[:]
        link.more(30)
    assert link.mixed == []


def test_a_plc_in_stop_is_stale_and_not_subscribed_anew(plc):
    with linked(plc) as link:
        plc("run", False)
        until(lambda: link.report()[1].age > 3)
        assert "counter stands still" in link.when("stale").detail
        plc("run", True)
        link.more(10)
        assert link.report()[1].reconnects == 0
    link.assert_whole()


def test_unclean_reconnects_do_not_use_up_the_sessions():
    with Plc(sessions=5) as plc, Proxy(plc.port) as proxy:
        with Linked(proxy.port) as link:
            for count in range(20):
                link.more(3)
                proxy.cut(0.01)
                until(lambda count=count: link.report()[1].reconnects > count)
            link.more(3)
            assert plc("state")["sessions"] == 1
        link.assert_whole()

        for _ in range(5):  # killed workers cannot take their sessions up again
            with Linked(proxy.port, session_timeout="4 s") as killed:
                killed.more(1)
                killed.link.session.handshake.ticket.token = ua.NodeId()
        with Linked(plc.port) as link:
            assert "no session free" in link.when("disconnected").detail
            link.more(3, timeout=15)


def test_the_host_name_that_a_server_advertises_is_not_used(monkeypatch):
    def only_loopback(host, *arguments, **options):
        assert host == "127.0.0.1"
        return resolve(host, *arguments, **options)

    resolve = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    with Plc(hostname="plc.invalid") as plc, linked(plc) as link:
        link.more(10)
    link.assert_whole()


def test_types_are_converted_and_bad_values_become_nan(plc):
    tags = {
        "real": {"type": "Float", "base": 1.5},
        "integer": {"type": "Int16", "base": -123},
        "flag": {"type": "Boolean", "base": 1},
    }
    with linked(plc, {"tags": tags}, tags=tags) as link:
        assert link.frames[-1].values == {"real": 1.5, "integer": -123, "flag": 1}
        plc("value", {"real": "NaN"})
        plc("status", {"integer": "BadSensorFailure", "flag": "UncertainLastUsableValue"})
        until(lambda: all(map(math.isnan, link.frames[-1].values.values())))
        plc("heal")
        until(lambda: link.frames[-1].values == {"real": 1.5, "integer": -123, "flag": 1})
        assert link.report()[1].reconnects == 0


def test_a_plc_that_is_off_at_first_and_restarts_later_is_found():
    port = free_port()
    with Linked(port) as link:
        assert "Check that the PLC is on" in link.when("disconnected").detail
        with Plc(port=port) as plc:
            link.more(150)
            plc.stop()
            link.when("disconnected")
            plc.start()
            link.more(30)
    assert link.mixed == []
    assert sum(frame.restart for frame in link.frames) == 1


@pytest.mark.parametrize(
    ("name", "words"), [("nope", "has no node"), ("Ring", "holds a list")], ids=["missing", "array"]
)
def test_a_wrong_node_is_named(plc, name, words):
    with Linked(plc.port, tags=[*TAGS, name]) as link:
        detail = link.when("disconnected").detail
    assert detail.startswith(f"{name}: ")
    assert words in detail


def test_the_ring_gives_every_cycle_on_a_slow_server_also_across_a_cut(plc):
    plc("configure", {"ring": True, "sampling": 100, "publishing": 100, "queue": 10})
    with Proxy(plc.port) as proxy, Linked(proxy.port, ring=True) as link:
        link.more(50)
        proxy.cut(1)
        link.when("disconnected")
        link.more(200)
        assert link.when("connected").warnings == []
    link.assert_whole()
    assert set(link.steps) == {10}
    assert not any(frame.restart for frame in link.frames)


def test_a_ring_with_another_layout_is_explained(plc):
    plc("configure", {"ring": True})
    until(lambda: plc("state")["cycles"] > 20)
    for tags, words in ((["a", "b"], "fail their check"), ([*TAGS, "c"], "slots of 7")):
        with Linked(plc.port, ring=True, tags=tags) as link:
            assert words in link.when("disconnected").detail


def test_a_cut_that_fails_all_waiting_requests_at_once_is_survived(plc):
    def cut(request):
        if b"\1\0\x77\2" in request:  # the type id of a ReadRequest
            proxy.on_request = lambda request: None
            proxy.cut(0.05)

    with Proxy(plc.port) as proxy, Linked(proxy.port) as link:
        for count in (1, 2, 3):
            link.more(10)
            proxy.on_request = cut
            until(lambda n=count: link.report()[1].reconnects == n)
        link.more(10)
    link.assert_whole()


def test_a_link_stops_at_the_moment_when_an_answer_arrives(plc):
    with linked(plc) as link:
        channel = link.link.session.channel
        send = channel.send

        def stop_on_answer(request, *more, **options):
            answer = send(request, *more, **options)
            if type(request).__name__ == "ReadRequest":
                answer.add_done_callback(lambda _: link.task.cancel())
            return answer

        channel.send = stop_on_answer
        until(link.task.done)
    assert link.task.cancelled()
