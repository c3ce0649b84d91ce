"""Which of day, month and year comes first."""

import re

import pytest

from kalpha.errors import KalphaError
from kalpha.logs.dates import shown
from tests.support.tables import P, check, read, rows


def over_midnight(first, second, between=" "):
    moments = [
        f"{first}{between}23:59:56",
        f"{first}{between}23:59:58",
        f"{second}{between}0:00:00",
    ]
    return f"day{between}time,p,T\n" + rows("{t},{p},{T}", moments)


@pytest.mark.parametrize("between", [" ", ","])
@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        ("26.03.04", "26.03.05", "year first"),
        ("26/03/04", "26/03/05", "year first"),
        ("03.04.26", "03.05.26", "month first"),
        ("03/04/2026", "03/05/2026", "month first"),
        ("04/03/26", "05/03/26", "day first"),
        ("04.03.26", "05.03.26", None),
    ],
)
def test_rows_that_run_on_past_midnight_tell_the_dates_order(
    tmp_path, first, second, said, between
):
    channels, notes = read(tmp_path, over_midnight(first, second, between))
    check(channels["p"], P)
    assert shown(channels["p"].times[-1]) == "2026-03-05 00:00:00"
    assert said in notes if said else "dates" not in notes


def test_dates_that_do_not_run_on_are_not_guessed(tmp_path):
    def at_noon(first, second):
        return over_midnight(first, second).replace(" 0:00", " 12:00")

    with pytest.raises(KalphaError, match="may have the day or the month first"):
        read(tmp_path, at_noon("03/04/26", "03/05/26"))
    with pytest.raises(KalphaError, match=r"'31\.02\.26' is not a date like the others"):
        read(tmp_path, at_noon("28.02.26", "31.02.26"))
    notes = read(tmp_path, at_noon("26.03.04", "26.03.05"))[1]
    assert re.search(r"Warning: .* 365 days apart, but only 1 if the year is first", notes)
    told = read(tmp_path, at_noon("26.03.04", "26.03.05"), date_order="ymd")[0]
    assert shown(told["p"].times[-1]) == "2026-03-05 12:00:00"
    assert "dates" not in read(tmp_path, at_noon("04.03.26", "05.03.26"))[1]
