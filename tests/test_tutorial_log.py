"""The first tutorial, as its reader follows it."""

import csv
import io
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.support.running import missing

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial-log.md").read_text(encoding="utf-8")
BLOCK = re.compile(r"(?s)(?:Save this as `([^`]+)`[^`]*)?```(\w+)\n(.*?)```")
NUMBER = re.compile(r"\d+(?:\.\d+)?")


def reads_as(printed, shown):
    """The same words, and numbers that differ by at most 0.2 %, or by 1 in the last decimal."""
    if NUMBER.sub("#", printed).split() != NUMBER.sub("#", shown).split():
        return False
    pairs = zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True)
    return all(float(exact) == about(rounded) for exact, rounded in pairs)


def about(rounded):
    decimals = len(rounded.partition(".")[2])
    return pytest.approx(float(rounded), rel=0.002, abs=1.01 * 10**-decimals if decimals else 0)


def test_its_commands_print_what_it_shows_and_the_c_code_gives_the_rigs_flow(kalpha):
    if not shutil.which("gcc"):
        missing("gcc")
    printed = {}
    for file, language, text in BLOCK.findall(PAGE):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "sh":
            for program, *arguments in map(shlex.split, text.splitlines()):
                if program == "kalpha":
                    code, out, err = kalpha(*arguments)
                    assert code == 0, err
                else:
                    out = subprocess.check_output([program, *arguments], text=True)
                printed[arguments[0] if arguments else program] = out
        elif language == "toml":
            assert text in Path("rig.toml").read_text(encoding="utf-8")
        elif language == "text":
            # Between the digits of a count, a comma is no separator.
            lines, shown = (re.sub(r"(?<= \d),", "", each).splitlines() for each in (out, text))
            for line in filter(None, shown):
                assert any(reads_as(each, line) for each in lines), f"{line}\nis not in\n{out}"

    from_c, _, flow = map(float, NUMBER.findall(printed["./valve"]))
    predicted = next(csv.DictReader(io.StringIO(printed["predict"])))
    assert from_c == pytest.approx(float(predicted["mean"]), abs=5e-4)
    with Path("log.csv").open(encoding="utf-8-sig") as log:
        held = [row for row in csv.DictReader(log) if "08:45" <= row["Time"][11:] < "08:50"]
    measured = np.mean([float(row["Refrigerant mass flow [g/s]"]) for row in held])
    assert f"with {measured:.1f} g/s" in PAGE
    assert flow == pytest.approx(measured, rel=0.01)
