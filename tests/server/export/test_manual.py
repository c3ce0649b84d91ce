"""The examples of docs/maps.md give what they say."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import rumoca

from tests.support.exports import compile_in, expected, exported, labelled
from tests.support.running import missing

PAGE = (Path(__file__).parents[3] / "docs" / "maps.md").read_text(encoding="utf-8")


def examples(language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", PAGE)


def kalpha_within(tolerance):
    return pytest.approx(expected(labelled(2), [40, 8])[0, 0], abs=tolerance, rel=0)


@pytest.mark.parametrize(
    ("name", "file", "mark", "tolerance"),
    [
        ("python", "kalpha_map.py", "from kalpha_map", 1e-9),
        ("fmu", "kalpha_map.fmu", "simulate_fmu", 1e-9),
        ("csv", "kalpha_map.csv", "read_csv", 1e-3),
    ],
)
def test_in_python(name, file, mark, tolerance, tmp_path):
    if name == "fmu" and not shutil.which("gcc"):
        missing("gcc")
    (example,) = (code for code in examples("python") if mark in code)
    (tmp_path / file).write_bytes(exported(name, labelled(2)))
    command = [sys.executable, "-c", f"{example}print(kalpha.item())"]
    assert float(subprocess.check_output(command, cwd=tmp_path)) == kalpha_within(tolerance)


def test_in_c(tmp_path):
    include, _, body = examples("c")[0].partition("\n")
    main = f'int main(void) {{ {body} printf("%.17g", kalpha); return !(std > 0); }}'
    (tmp_path / "main.c").write_text(f"#include <stdio.h>\n{include}\n{main}\n")
    for name in ("c", "h"):
        (tmp_path / f"kalpha_map.{name}").write_bytes(exported(name, labelled(2)))
    compile_in(tmp_path, "gcc", "main.c", "kalpha_map.c", "-o", "main")
    assert float(subprocess.check_output(tmp_path / "main")) == kalpha_within(1e-9)


def test_in_modelica():
    bench = f"model Bench Real kalpha; {examples('modelica')[0]} end Bench;"
    model = rumoca.Session().loads(exported("mo", labelled(2)).decode() + bench, model="Bench")
    assert model.simulate(1.0, dt=0.5)["kalpha"][-1] == kalpha_within(1e-9)
