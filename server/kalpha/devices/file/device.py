"""Deliver a growing log's rows as frames."""

import asyncio
import logging
import math
import re
import time

from pydantic import ValidationError

from kalpha.config.file import FileConfig
from kalpha.devices.device import Delivery, Device, Setup
from kalpha.devices.file.bookmark import Bookmark
from kalpha.devices.file.follower import Follower
from kalpha.devices.file.steps import Step

_POLL_INTERVAL = 0.2
_RETRY = 10.0
_MOST_WARNINGS = 5
_FLAG = re.compile(r"(?<= )--(encoding|separator|decimal|date-order|heading-row)\b")


class FileDevice(Device):
    SILENCE = "no new rows"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        config = setup.rig.devices[setup.name]
        assert isinstance(config, FileConfig)
        self._notes: dict[str, str] = {}
        try:
            bookmark = None if setup.bookmark is None else Bookmark.of(setup.bookmark)
        except ValidationError:
            bookmark, config = None, config.replace(start="end")
            self._note("Its place was stored by a later release, so only new rows are read.")
        self._follower = Follower(config, setup.rig, bookmark)
        self._delivered = -math.inf
        self._path: str | None = None
        self._was_read_to_end = False

    async def run(self) -> None:
        while True:
            try:
                step = await asyncio.to_thread(self._follower.poll)
            except Exception as error:  # the rig's other devices must go on
                logging.getLogger(__name__).exception("A followed file could not be read")
                self.failure = f"its rows cannot be read: {error!r}. Try `kalpha inspect` on it."
                await asyncio.sleep(_RETRY)
                continue
            if step:
                await self._pass_on(step)
            self._show_problems()
            if not (step and step.has_more):
                await asyncio.sleep(_POLL_INTERVAL)

    async def _pass_on(self, step: Step) -> None:
        now, cursor = time.monotonic(), step.bookmark.cursor
        path = cursor.path if cursor else None
        if step.has_more:
            age = math.inf
        elif path == self._path and self._was_read_to_end and now - self._delivered < self._max_age:
            age = 0.0  # it was seen to grow, and its own time may be by another computer's clock
        else:
            age = max(time.time() - step.modified, 0.0)
        if self._path not in (None, path):
            self._notes.clear()
        for warning in step.warnings:
            self._note(warning)
        self._delivered, self._path, self._was_read_to_end = now, path, not step.has_more
        await self.deliver(Delivery(step.frames, step.bookmark.stored(), age))

    def _note(self, warning: str) -> None:
        """The first of its kind is kept, since each change of words is logged."""
        self._notes.setdefault(re.sub(r"\d+|'[^']*'", "", warning), _with_keys(warning))
        self._notes = dict(list(self._notes.items())[-_MOST_WARNINGS:])

    def _show_problems(self) -> None:
        """A lock that is soon gone, or a stray file, is no failure while rows come."""
        problems = [_with_keys(text) for text in self._follower.problems.values()]
        is_silent = time.monotonic() - self._delivered > self._max_age
        self.failure = problems.pop() if problems and is_silent else None
        self.warnings = [*self._notes.values(), *problems[-_MOST_WARNINGS:]]

    @property
    def _max_age(self) -> float:
        return self.setup.rig.max_age_of(self.setup.name)


def _with_keys(message: str) -> str:
    """The readers name a command's flags, and a device has keys of those names."""
    return _FLAG.sub(lambda flag: f"`{flag[1].replace('-', '_')}`", message)
