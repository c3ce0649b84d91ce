"""Watch the rigs' alarms and verdicts, and hand their changes to the receivers."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from pydantic import SecretStr

from kalpha.errors import KalphaError
from kalpha.maps.verdict import Verdict
from kalpha.service.alarms import Alarm, AlarmKind
from kalpha.service.notifications.pacing import News, Tone, Topic
from kalpha.service.notifications.receivers import Receiver
from kalpha.service.rig import Rig

# In seconds. No alarm is shorter than the first.
_LOOK_INTERVAL, _TEST_INTERVAL = 0.25, 10.0
_TONES: dict[str, Tone] = {"verified": "success", "unverified": "info", "contradicted": "failure"}


class Watch:
    """Of one rig. The verdict that it starts with is no news."""

    def __init__(self, rig: str, verdict: Verdict) -> None:
        self._rig, self._verdict = rig, Topic(verdict.status)
        self._alarms = {kind: Topic("ended") for kind in AlarmKind}
        self._details: dict[AlarmKind, str] = {}

    def look(self, alarms: Mapping[AlarmKind, Alarm], verdict: Verdict, now: float) -> list[News]:
        self._details |= {kind: alarm.detail for kind, alarm in alarms.items()}
        found = []
        for kind, topic in self._alarms.items():
            more = topic.update("raised" if kind in alarms else "ended", now)
            if more is None:
                continue
            title, detail = f"{self._rig}: {kind.replace('_', ' ')} alarm", self._details[kind]
            if kind in alarms:
                found.append(_news(title, "warning", detail, more))
            else:
                found.append(_news(f"{title} has ended", "success", f"It was: {detail}", more))
        if (more := self._verdict.update(verdict.status, now)) is not None:
            title = f"{self._rig}: the map is {verdict.status}"
            found.append(_news(title, _TONES[verdict.status], " ".join(verdict.reasons), more))
        return found


class Notifier:
    def __init__(self, urls: Sequence[SecretStr], rigs: Mapping[str, Rig]) -> None:
        self.receivers = [Receiver(index, url) for index, url in enumerate(urls)]
        self._rigs, self._tested = rigs, -_TEST_INTERVAL

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(receiver.run()) for receiver in self.receivers]
        if tasks:
            tasks += [asyncio.create_task(self._watch(name)) for name in self._rigs]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def test(self, actor: str) -> None:
        if not self.receivers:
            raise KalphaError(
                "There is no receiver. Name one in server.notify, and restart kalpha."
            )
        if time.monotonic() - self._tested < _TEST_INTERVAL:
            raise KalphaError(f"A test has just been sent. Wait {_TEST_INTERVAL:.0f} s.")
        self._tested = time.monotonic()
        said = (
            f"Asked for by {actor}. Alarms and verdicts of {', '.join(self._rigs)} will come here."
        )
        for receiver in self.receivers:
            receiver.add(_news("kalpha: a test", "info", said))
            receiver.try_now()

    async def _watch(self, name: str) -> None:
        watch = Watch(name, self._rigs[name].worker.status.verdict)
        while True:
            await asyncio.sleep(_LOOK_INTERVAL)
            rig = self._rigs[name]
            alarms, verdict = rig.monitor.alarms.active, rig.worker.status.verdict
            for news in watch.look(alarms, verdict, time.monotonic()):
                for receiver in self.receivers:
                    receiver.add(news)


def _news(title: str, tone: Tone, *lines: str) -> News:
    """With its time, since it may be delivered much later."""
    when = f"{datetime.now(UTC).astimezone():%Y-%m-%d %H:%M:%S %Z}"
    return News(title, "\n".join([*filter(None, lines), when]), tone)
