"""A log that comes a few bytes at a time gives the frames that its replay gives."""

import math
import os
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from kalpha.config.signals import SignalConfig
from kalpha.errors import KalphaError
from tests.support.followed import RIG, SIGNALS, Followed, append, replayed

ROWS = 100
# The rows run past midnight, from a date that may have its day or its month first.
START = datetime(2026, 3, 4, 23, 58, 40, tzinfo=UTC)


def at(k, form="%Y-%m-%d %H:%M:%S"):
    return f"{START + timedelta(seconds=k):{form}}"


def p(k):
    return f"{3 + k / 100:.2f}"


def t(k):
    return f"{10 + k / 10:.1f}"


def table(head, row, rows=ROWS):
    return head + "".join(row(k) + "\n" for k in range(rows))


def labview(has_times, rows_each):
    text = (
        "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\n***End_of_Header***\t\n\t\n"
    )
    for k in range(ROWS):
        if k % rows_each == 0:
            clock = at(k + k // rows_each, "%H:%M:%S")
            text += (
                f"Channels\t2\t\nTime\t{clock}\t{clock}\nY_Unit_Label\tbar\tdegC\nX0\t0\t0\n"
                "Delta_X\t1\t1\n***End_of_Header***\t\t\nX_Value\tp\tT\tComment\n"
            )
        text += f"{k if has_times else ''}\t{p(k)}\t{t(k)}\n"
    return text


def wincc_row(name, k, value):
    days = 25569 + (START.timestamp() + k) / 86400
    return f'"{name}";"{at(k, "%d.%m.%Y %H:%M:%S")}";{value};1;{days * 1e6:.6f}'


PLAIN = table("time,p [bar],T [°C]\n", lambda k: f"{at(k)},{p(k)},{t(k)}")
LOGS = {
    "plain": PLAIN.encode(),
    "CRLF and a mark": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": (PLAIN.replace("\n", "\r") + "\r").encode(),
    "Windows-1252": PLAIN.encode("cp1252"),
    # The second byte of Ċ and the first of ਪ are those of a line's end.
    "UTF-16": f"Ċਪ\n{PLAIN}".replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big": f"\ufeffĊਪ\n{PLAIN}".encode("utf-16-be"),
    "German": table(
        "Prüfstand 3\n\nDatum;Zeit;p;T\n;;bar;°C\n",
        lambda k: f"{at(k, '%d.%m.%y;%H:%M:%S')};{p(k)};{t(k)}".replace(";3.", ";3,")[:-2] + ",5",
    ),
    "seconds": table("Time [ms]\tp\tT\n", lambda k: f"{250 * k}\t{p(k)}\t{t(k)}"),
    "blanks": table("# t[s]  p  T\n", lambda k: f"{k / 2:8.1f} {p(k):>8} {t(k):>8}"),
    "since 1970": table("timestamp,p,T\n", lambda k: f"{1_780_000_000 + k},{p(k)},{t(k)}"),
    "days": table("time,p,T\n", lambda k: f"{46100 + k / 8640:.9f},{p(k)},{t(k)}"),
    "time of day": table("time,p,T\n", lambda k: f"{at(k, '%H:%M:%S')},{p(k)},{t(k)}"),
    "day first": table("time,p,T\n", lambda k: f"{at(k, '%d/%m/%Y %H:%M:%S')},{p(k)},{t(k)}"),
    "no time": table("p,T\n", lambda k: f"{p(k)},{t(k)}"),
    "coarse time": table("time,p,T\n", lambda k: f"{at(k // 4)},{p(k)},{t(k)}"),
    "slow column": table("t [s],p,T\n", lambda k: f"{k},{p(k)},{'' if k % 10 else t(k)}"),
    "bad values": table(
        "t [s],p,T\n", lambda k: f"{k},{'' if k == 50 else p(k)},{-9999 if k % 40 == 3 else t(k)}"
    ),
    "units in cells": table(
        "t [s],p,T\n", lambda k: f"{k},{f'{p(k)} bar' if k < 70 else '350.0 kPa'},{t(k)} °C"
    ),
    "divisors": table("t [s];p;T\nDivisors;100;10\n", lambda k: f"{k};{300 + k};{100 + k}"),
    "repeated headings": table(
        "t [s],p,T\n", lambda k: "Restart\nt [s],p,T\n" * (k % 45 == 44) + f"{k},{p(k)},{t(k)}"
    ),
    "lost power": table("t [s],p,T\n", lambda k: f"{k},{p(k)},{t(k)}" + "\0" * 99 * (k == 60)),
    "LabVIEW": labview(has_times=True, rows_each=ROWS),
    "LabVIEW, counted": labview(has_times=False, rows_each=ROWS),
    "LabVIEW, long segments": labview(has_times=False, rows_each=45),
    "LabVIEW, short segments": labview(has_times=False, rows_each=3),
    "a row for each": table(
        "time,tag,value\n",
        lambda k: f"{at(k)},p,{p(k)}" + f"\n{at(k)},T,{t(k)}" * (k % 2 == 0 and k > 10),
    ),
    "WinCC": table(
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n',
        lambda k: f"{wincc_row('p', k, p(k))}\n{wincc_row('T', k, t(k))}",
    ),
}


def followed_in_pieces(path, data, **keys):
    """With a restart after every other piece."""
    followed, chance = Followed(path, **keys), random.Random(0)
    data = data.encode() if isinstance(data, str) else data
    size = len(data)
    while data:
        count = chance.choice([1, 7, 30, 61, size // 8])
        append(path, data[:count])
        data = data[count:]
        followed.read()
        if chance.random() < 0.5:
            followed.restart()
    return followed


@pytest.mark.parametrize("name", LOGS)
def test_it_gives_the_values_and_times_of_a_replay(tmp_path, name):
    followed = followed_in_pieces(tmp_path / "log", LOGS[name])
    wanted = replayed(tmp_path / "log")
    if name in ("a row for each", "WinCC"):  # more rows of the last time may yet come
        wanted = wanted[:-1]
    assert len(wanted) >= ROWS - 1 and not followed.problems
    np.testing.assert_allclose(followed.table, wanted, rtol=0, atol=1e-6)


def test_a_long_backlog_comes_in_deliveries_that_the_estimator_can_take(tmp_path):
    append(path := tmp_path / "log", table("p,T\n", lambda k: f"{p(k)},{t(k)}", 2500))
    followed = Followed(path)
    steps = [(len(step.frames), step.has_more) for step in iter(followed.poll, None)]
    assert steps == [(999, True), (1000, True), (501, False)]
    np.testing.assert_allclose(followed.table, replayed(path))


def test_the_signal_time_names_the_column_and_its_unit(tmp_path):
    rig = RIG.replace(signals=SIGNALS | {"time": SignalConfig(column="tick", unit="min")})
    text = table("tick,p,T\n", lambda k: f"{k},{p(k)},{t(k)}", 9)
    assert followed_in_pieces(tmp_path / "log", text, rig=rig).table[-1, 0] == 480


@pytest.mark.parametrize(("later", "first"), [("3,5", 1.234), ("1,234.5", 1234)])
def test_rows_wait_while_their_decimal_mark_is_in_doubt(tmp_path, later, first):
    append(path := tmp_path / "log", table("t [s];p;T\n", lambda k: f"{k};1,234;20", 10))
    followed = Followed(path)
    assert followed.read() == [] and "1,234 may be decimals or thousands" in followed.problems
    assert Followed(path, decimal=",").read() == [1.234] * 10
    append(path, f"10;{later};20\n")
    assert followed.read()[:10] == [first] * 10 and not followed.problems


def test_a_doubt_that_lasts_is_told_and_a_wrong_guess_stops_it(tmp_path):
    append(path := tmp_path / "log", table("t [s];p;T\n", lambda k: f"{k};1,234;20"))
    followed = Followed(path)
    assert followed.read() == [1.234] * ROWS and "read as decimals" in followed.warnings[0]
    append(path, "100;1,234.5;20\n")
    assert len(followed.read()) == ROWS and 'Set decimal = ".", and reset' in followed.problems


MONTH_FIRST = table("time,p,T\n", lambda k: f"{at(k, '%m/%d/%Y %H:%M:%S')},{p(k)},{t(k)}")


def test_the_day_on_which_a_file_is_written_tells_the_order_of_its_date(tmp_path):
    append(path := tmp_path / "log", MONTH_FIRST[:500])
    os.utime(path, (START.timestamp() + 3600,) * 2)
    (followed := Followed(path)).read()
    assert followed.frames[0].time == START.timestamp() and not followed.warnings


def test_a_date_in_doubt_is_told_and_changes_no_step(tmp_path):
    followed = followed_in_pieces(tmp_path / "log", MONTH_FIRST)
    assert "may have the day or the month first" in followed.warnings[0]
    assert np.diff(followed.table[:, 0]).tolist() == [1] * (ROWS - 1)


@pytest.mark.parametrize(
    ("line", "values", "warning"),
    [
        (f"{at(70)},OPEN,17.0", [math.inf], "line 72, column 'p [bar]': 'OPEN' is not a number"),
        (f"{at(70)},3.{at(70)},3.70,17.0", [], "line 72 has 4 cells"),
        ("2026-03-,3.70,17.0", [], "line 72, column 'time'"),
        ("2026-13-45 00:00:00,3.70,17.0", [], "'2026-13-45' is not a date"),
        (f'{at(70)},"3.7', [], "line 72 has a quote that is not closed"),
    ],
)
def test_a_damaged_line_is_named_and_spoils_no_other(tmp_path, line, values, warning):
    lines = PLAIN.splitlines()
    lines[71] = line
    followed, good = followed_in_pieces(tmp_path / "log", "\n".join(lines) + "\n"), range(ROWS)
    assert followed.read() == [
        *map(float, map(p, good[:70])),
        *values,
        *map(float, map(p, good[71:])),
    ]
    assert warning in followed.warnings[0] and followed.table[-1, 0] == START.timestamp() + 99


@pytest.mark.parametrize(
    ("heading", "row"), [("t [s],T,p", "{k},{T},{p}"), ("t [s],p,x,T", "{k},{p},0,{T}")]
)
def test_new_headings_in_the_same_file_are_followed_and_a_replay_refuses_them(
    tmp_path, heading, row
):
    text = table("t [s],p,T\n", lambda k: f"{k},{p(k)},{t(k)}", 400)
    append(path := tmp_path / "log", text)
    append(path, table(f"{heading}\n", lambda k: row.format(k=k, p=p(k + 400), T=t(k + 400))))
    (followed := Followed(path)).read()
    assert followed.table.tolist() == [[k, float(p(k)), float(t(k))] for k in range(500)]
    assert [k for k, frame in enumerate(followed.frames) if frame.restart] == [400]
    with pytest.raises(KalphaError, match="line 402 has other headings than line 1"):
        replayed(path)


def test_it_says_why_it_waits_if_no_new_row_has_a_time(tmp_path):
    followed = followed_in_pieces(tmp_path / "log", PLAIN + "2026-03-05 24h,4.0,20.0\n")
    assert len(followed.read()) == ROWS and "line 102, column 'time'" in followed.problems


def test_rows_that_are_written_again_count_once_but_a_clock_may_be_set_back(tmp_path):
    append(path := tmp_path / "log", PLAIN)
    (followed := Followed(path)).read()
    append(path, "".join(PLAIN.splitlines(True)[20:]) + f"{at(100)},4.0,20.0\n{at(5)},4.1,20.0\n")
    assert followed.read()[ROWS:] == [4.0, 4.1]
    assert [frame.restart for frame in followed.frames[ROWS:]] == [False, True]


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        (PLAIN.replace("p [", "pp ["), "has no column 'p'"),
        (b"TDSm" + bytes(100), "only text can be followed"),
        (table("t [s],p,T\n", lambda k: f"{-k},3.0,1.0"), "has its newest row first"),
        ("[key]; [value]\n0.Variable; p\n" + table("", lambda k: f"; {k}; 3.5"), "does not grow"),
        ("x" * 2**21, "has no line end"),
    ],
    ids=range(5),
)
def test_a_file_that_cannot_be_followed_says_why(tmp_path, data, problem):
    append(path := tmp_path / "log", data)
    followed = Followed(path)
    assert followed.read() == [] and problem in followed.problems
