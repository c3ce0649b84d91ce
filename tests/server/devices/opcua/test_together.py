"""Jobs that fail while the link is being stopped."""

import asyncio

import pytest

from kalpha.devices.opcua.session import together


async def failing(error, turns=1):
    for _ in range(turns):
        await asyncio.sleep(0)
    raise error


@pytest.mark.parametrize("turns", range(12))
def test_a_stop_is_never_lost_in_a_failure(turns):
    """Or the link would take it for a cut, and connect again."""

    async def scene():
        running = asyncio.create_task(together(failing(OSError(), 3), asyncio.Event().wait()))
        for _ in range(turns + 1):
            await asyncio.sleep(0)
        was_running = running.cancel()
        await asyncio.gather(running, return_exceptions=True)
        assert running.cancelled() == was_running
        assert len(asyncio.all_tasks()) == 1

    asyncio.run(scene())


def test_a_fault_of_ours_is_not_hidden_behind_one_of_the_link():
    with pytest.raises(ZeroDivisionError):
        asyncio.run(together(failing(OSError()), failing(ZeroDivisionError())))
