"""The frost tutorial as its reader follows it, and then the page on Python, with the same files."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]

DOCS = Path(__file__).parents[1] / "docs"
NUMBER = re.compile(r"\d+(?:\.\d+)?")


def blocks(page):
    return re.findall(r"(?s)```(\w+)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"))


def about(shown):
    """To one in the last decimal, or to a tenth of a whole number."""
    return pytest.approx(float(shown), abs=0.0101 if "." in shown else 0.1 * float(shown))


def test_its_commands_and_code_print_what_it_shows(kalpha, capsys, monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", plt.close)
    names = {}
    for language, text in blocks("tutorial-frost.md"):
        if language == "sh":
            for _, *arguments in map(shlex.split, text.splitlines()):
                assert kalpha(*arguments).code == 0
        elif language == "python":
            exec(text, names)
        else:
            printed = capsys.readouterr().out
            assert NUMBER.sub("#", printed) == NUMBER.sub("#", text)
            assert [*map(float, NUMBER.findall(printed))] == [*map(about, NUMBER.findall(text))]

    model, points = names["model"], names["points"]
    inputs = [(axis.signal, axis.unit) for axis in model.inputs]
    assert inputs == [("compressor", "Hz"), ("superheat", "K"), ("run_time", "min")]
    assert points["icing factor"].corr(points["run_time"]) < -0.8
    assert names["blind"].verdict.status == "verified"
    assert "Add the run time" in str(names["blind"].verdict)

    for _, text in blocks("python.md"):
        exec(text, names)
    # Its dates are a column of text there, and here they were the index.
    assert names["model"].steady_points == model.steady_points
    assert Path("kalpha_map.c").exists()
