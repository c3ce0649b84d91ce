import pytest

from kalpha.service.alarms import AlarmKind, Alarms


def changes(kind, details):
    """The seconds at which the alarm began or ended, for one detail a second."""
    alarms = Alarms()
    return [now for now, detail in enumerate(details) if alarms.update(kind, detail, now)]


def test_a_flicker_neither_raises_an_alarm_nor_ends_it():
    flicker = ["down", "down", None] * 3
    assert changes(AlarmKind.LINK, flicker) == []
    assert changes(AlarmKind.LINK, ["down"] * 4 + flicker + [None] * 5) == [3, 15]


@pytest.mark.parametrize("kind", AlarmKind)
def test_each_alarm_begins_soon_and_outlasts_its_cause(kind):
    began, ended = changes(kind, ["wrong"] * 10 + [None] * 100)
    assert began <= 5
    assert ended >= 13
