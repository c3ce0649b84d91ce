"""What is told, how often, and to receivers that fail. tests/frontend has the whole way."""

import asyncio
import logging

import pytest
from pydantic import SecretStr

from kalpha.config.loading import load
from kalpha.errors import KalphaError
from kalpha.maps.verdict import Verdict
from kalpha.service.alarms import AlarmKind, Alarms
from kalpha.service.notifications import pacing, receivers
from kalpha.service.notifications.notifier import Watch
from kalpha.service.notifications.pacing import News
from kalpha.service.notifications.receivers import Receiver
from tests.support.rigs import PLAIN, write
from tests.support.running import until
from tests.support.webhook import SECRET, Webhook

YOUNG = Verdict(status="unverified", reasons=["It has learned nothing yet."])


def told(link):
    """`link` has pairs of whether it is down, and for how many seconds."""
    alarms, watch, now, found = Alarms(), Watch("lab", YOUNG), 0, []
    for is_down, seconds in link:
        for now in range(now + 1, now + 1 + seconds):  # noqa: B020
            alarms.update(AlarmKind.LINK, "No data." if is_down else None, now)
            found += [(now, news) for news in watch.look(alarms.active, YOUNG, now)]
    return found


@pytest.mark.parametrize(("period", "most"), [(10, 6), (60, 8), (300, 10)])
@pytest.mark.parametrize("ends_down", [False, True])
def test_a_link_that_flaps_a_hundred_times_sends_a_few_and_then_its_state(period, most, ends_down):
    found = told([(True, period // 2), (False, period // 2)] * 100 + [(ends_down, 700)])
    assert pacing.AT_ONCE < len(found) <= most
    last_time, last = found[-1]
    assert last.title == ("lab: link alarm" if ends_down else "lab: link alarm has ended")
    assert last_time <= 100 * period + pacing.SETTLED + 5
    counts = [int(n.text.partition("changed ")[2].partition(" ")[0] or 1) for _, n in found]
    assert sum(counts) == 200 + ends_down


def test_after_a_calm_hour_an_alarm_is_told_at_once_again():
    found = told([(True, 5), (False, 5)] * 10 + [(False, 4000), (True, 5)])
    assert (found[-1][0], found[-1][1].title) == (4104, "lab: link alarm")


def test_a_verdict_is_told_when_its_status_changes():
    watch = Watch("lab", YOUNG)
    assert watch.look({}, Verdict(status="unverified", reasons=["Other words."]), 1) == []
    bad = Verdict(status="contradicted", reasons=["Frost?"])
    (news,) = watch.look({}, bad, 2)
    assert (news.title, news.tone) == ("lab: the map is contradicted", "failure")
    assert (news.text.startswith("Frost?"), watch.look({}, bad, 3)) == (True, [])


def test_a_failed_delivery_is_retried_whole_and_says_no_secret(monkeypatch, caplog):
    monkeypatch.setattr(receivers, "FIRST_RETRY", 0.02)
    caplog.set_level(logging.DEBUG)

    async def scene(hook):
        receiver = Receiver(0, SecretStr(hook.url))
        running = asyncio.create_task(receiver.run())
        for number in range(receivers.KEPT + 3):
            receiver.add(
                News(f"Change {number}", "Its text.", "warning" if number == 9 else "info")
            )
        await asyncio.to_thread(until, lambda: hook.requests >= 3)
        failing, hook.status = receiver.delivery, 200
        await asyncio.to_thread(until, lambda: receiver.delivery.delivered)
        running.cancel()
        return failing, receiver.delivery

    with Webhook(503) as hook:
        failing, mended = asyncio.run(scene(hook))
    assert (failing.failure, failing.waiting) == ("It answered with the HTTP status 503.", 50)
    assert (mended.failure, mended.waiting, mended.delivered) == (None, 0, 1)
    (message,) = hook.messages
    assert (message["title"], message["type"]) == ("Change 52 (and 52 more)", "warning")
    assert message["message"].startswith("3 older changes are left out")
    assert message["message"].count("Its text.") == 50
    ours = [record.getMessage() for record in caplog.records if record.name.startswith("kalpha")]
    assert (len(ours), SECRET in f"{ours} {failing}") == (2, False)


@pytest.mark.parametrize(
    "notify", [f'"json://{SECRET}"', f'[["json://{SECRET}"]]', f'["{SECRET}://x"]', f'["{SECRET}"]']
)
def test_a_wrong_url_is_refused_without_being_quoted(tmp_path, notify):
    with pytest.raises(KalphaError, match=r"server\.notify") as refusal:
        (url,) = load(
            write(tmp_path / "rig.toml", f"[server]\nnotify = {notify}\n{PLAIN}")
        ).server.notify
        Receiver(0, url)
    assert SECRET not in str(refusal.value)
