"""Deliver messages to one of Apprise's URLs, and go on trying.

A URL holds a password or a token, and for some services even its host is one. So nothing of it, and
none of the words of Apprise or its libraries, are ever logged or shown.
"""

import asyncio
import logging
import re
import threading
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from datetime import UTC, datetime
from typing import get_args

from pydantic import BaseModel, Field, SecretStr

from kalpha.errors import KalphaError
from kalpha.service.notifications.pacing import News, Tone

log = logging.getLogger(__name__)

KEPT = 50
# In seconds. The wait for the next try doubles.
FIRST_RETRY, _LONGEST_RETRY, _PATIENCE = 5.0, 300.0, 60.0
_HANGS = "It does not answer"


class Delivery(BaseModel):
    name: str = Field(description="Its place in `server.notify`, and its kind.")
    delivered: int = Field(default=0, description="Messages, since the service started.")
    delivered_at: datetime | None = None
    waiting: int = Field(default=0, description="Changes that it has not been told yet.")
    failure: str | None = Field(default=None, description="Of the last try. It is tried again.")


class Receiver:
    def __init__(self, index: int, url: SecretStr) -> None:
        import apprise  # it takes a second, and most services have no use for it

        for name in ("apprise", "urllib3", "requests", "requests_oauthlib"):
            logging.getLogger(name).propagate = False
            logging.getLogger(name).addHandler(logging.NullHandler())
        # With no time limit of its own it starts no threads, which would hold up our exit.
        asset = apprise.AppriseAsset(async_mode=False, service_timeout=0)
        asset.app_id = asset.app_desc = "kalpha"
        plugin = None
        with suppress(Exception):  # its words could quote the URL
            plugin = apprise.Apprise.instantiate(url.get_secret_value(), asset=asset)
        if plugin is None:
            raise KalphaError(
                f"server.notify[{index}]: Apprise cannot use this URL. Write it like "
                '"mailtos://user:password@example.org" or "jsons://example.org/hook".'
            )
        self._apprise = apprise.Apprise(plugin, asset=asset)
        self._delivery = Delivery(name=f"{index + 1}. {plugin.service_name}")
        self._waiting: deque[News] = deque()
        self._left_out = 0
        self._sending: list[News] = []
        self._wake = asyncio.Event()

    @property
    def delivery(self) -> Delivery:
        waiting = len(self._waiting) + len(self._sending)
        return self._delivery.model_copy(update={"waiting": waiting})

    def add(self, news: News) -> None:
        self._waiting.append(news)
        self._trim()
        if not self._delivery.failure:
            self._wake.set()

    def try_now(self) -> None:
        self._wake.set()

    async def run(self) -> None:
        """All that waits goes out as one message."""
        retry = FIRST_RETRY
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(retry if self._delivery.failure else None):
                    await self._wake.wait()
            self._wake.clear()
            if not self._waiting:
                continue
            was_failing = self._delivery.failure
            await self._deliver()
            if not self._delivery.failure:
                retry = FIRST_RETRY
                self._wake.set()  # for what has come meanwhile
            elif was_failing:
                retry = min(2 * retry, _LONGEST_RETRY)

    async def _deliver(self) -> None:
        self._sending, left_out = list(self._waiting), self._left_out
        self._waiting.clear()
        outcome: Future[str | None] = Future()
        outcome.set_running_or_notify_cancel()
        message = _as_one(self._sending, left_out)
        # A thread of its own: one that hangs takes none from requests, and does not delay the exit.
        threading.Thread(
            target=lambda: outcome.set_result(self._send(message)), daemon=True
        ).start()
        sent = asyncio.wrap_future(outcome)
        await asyncio.wait([sent], timeout=_PATIENCE)
        if not sent.done():
            self._fail(_HANGS)
        if failure := await sent:
            self._waiting.extendleft(reversed(self._sending))
            self._trim()
            self._fail(failure)
        else:
            if self._delivery.failure:
                log.info("Notifications reach receiver %s again.", self._delivery.name)
            self._left_out -= left_out
            self._delivery.delivered += 1
            self._delivery.delivered_at, self._delivery.failure = datetime.now(UTC), None
        self._sending = []

    def _trim(self) -> None:
        while len(self._waiting) > KEPT:
            self._waiting.popleft()
            self._left_out += 1

    def _fail(self, cause: str) -> None:
        if not self._delivery.failure:
            log.warning("Notifications do not reach receiver %s. %s.", self._delivery.name, cause)
        self._delivery.failure = f"{cause}."

    def _send(self, news: News) -> str | None:
        """Why it failed, in our own words."""
        try:
            with self._apprise.notify(news.text, news.title, news.tone, body_format="text") as done:
                return None if done else _cause(" ".join(entry.message for entry in done.logs()))
        except Exception as error:  # whatever a plugin raises, it must be tried again
            return f"Apprise failed with {type(error).__name__}"


def _cause(logged: str) -> str:
    if status := re.search(r"error=([1-5]\d\d)\b", logged):
        return f"It answered with the HTTP status {status[1]}"
    if re.search(r"(?i)connection|timed? ?out", logged):
        return "The connection or its login failed, or there was no answer in time"
    return "It did not take the message"


def _as_one(items: list[News], left_out: int) -> News:
    """The newest gives the title, and the gravest the tone."""
    if len(items) == 1 and not left_out:
        return items[0]
    older = [f"{left_out} older changes are left out. See the event log."] if left_out else []
    return News(
        title=f"{items[-1].title} (and {len(items) - 1 + left_out} more)",
        text="\n\n".join([*older, *(f"{item.title}\n{item.text}" for item in items)]),
        tone=max((item.tone for item in items), key=get_args(Tone).index),
    )
