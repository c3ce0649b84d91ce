"""What is loaded when, since each large library costs a command up to a second."""

import re
import subprocess
import sys

import pytest

from tests.support.rigs import PLAIN, at, write

LARGE = {"numpy", "scipy", "numba", "pyarrow", "CoolProp", "pint", "fastapi", "pandas"}
HELP = "from kalpha.cli import app; app('{}--help'.split(), standalone_mode=False)"
WITHOUT_PANDAS = """
class NoPandas:
    def find_spec(self, name, *_):
        if name == "pandas":
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NoPandas())
import kalpha
model = kalpha.learn({{name: [value] * 90 for name, value in {row}.items()}}, "rig.toml")
mean, std = model.predict(model.steady_points)
assert abs(mean[0] - 1) < 0.01
"""


def loaded_by(script, folder=None):
    script = f"import sys\n{script}\nprint('\\n', *sys.modules)"
    said = subprocess.check_output([sys.executable, "-X", "utf8", "-c", script], cwd=folder)
    return set(said.splitlines()[-1].decode().split())


@pytest.mark.parametrize("script", ["import kalpha", HELP.format(""), HELP.format("replay ")])
def test_importing_and_help_load_no_large_library(script):
    loaded = loaded_by(script)
    assert "kalpha" in loaded
    assert not loaded & LARGE


def test_learning_needs_no_pandas_and_no_web_server(tmp_path):
    write(tmp_path / "rig.toml", re.sub(r'column = "\w+", ', "", PLAIN))
    loaded = loaded_by(WITHOUT_PANDAS.format(row=at(50)), tmp_path)
    assert "numba" in loaded
    assert not loaded & {"pandas", "fastapi", "asyncua", "sqlalchemy"}
