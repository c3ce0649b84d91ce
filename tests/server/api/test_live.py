"""How often the live surface is made anew. `test_routes.py` has the WebSocket."""

import asyncio
import itertools
import time
from types import SimpleNamespace

import pytest

from kalpha.api import live


def work(seconds):
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass


@pytest.mark.parametrize(("seconds", "due"), [(0.0, 0.5), (0.2, 1.0)])
def test_only_its_own_work_puts_off_the_next_surface(monkeypatch, seconds, due):
    held_up = itertools.count(0, 60).__next__
    monkeypatch.setattr(live, "time", SimpleNamespace(**vars(time) | {"monotonic": held_up}))
    monkeypatch.setattr(live.Feed, "_evaluate", lambda _: work(seconds) or "{}")
    rig = SimpleNamespace(worker=SimpleNamespace(progress=SimpleNamespace(learned="a map")))
    feed = live.Feed(rig, None)
    assert asyncio.run(feed.surface()) == "{}"
    assert due <= feed._due < 30
