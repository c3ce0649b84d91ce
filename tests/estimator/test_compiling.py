import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import rgpdkf

SCRIPT = """
import rgpdkf
from rgpdkf.kernel import loops
gp = rgpdkf.GridGP([rgpdkf.Axis(0, 1, 3)], prior_std=1, length_scale=1)
rgp = rgpdkf.RGP(gp, measurement_std=1)
def compilations():
    return sum(loops.run.stats.cache_misses.values())
before = compilations()
rgp.step(0.5, 1.0), rgp.run([0.5], [1.0]), rgp.map
print(rgpdkf.__file__, before, compilations() == before)
"""


def test_it_compiles_before_the_first_step_and_only_once_where_nothing_is_writable(tmp_path):
    package = tmp_path / "site" / "rgpdkf"
    shutil.copytree(Path(rgpdkf.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    # Files where the cache folders would go stop even root, which ignores permissions.
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        "PYTHONPATH": str(package.parent),
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path),
    }
    outputs = [
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True).split()
        for _ in range(2)
    ]
    module = str(package / "__init__.py")
    assert outputs == [[module, "1", "True"], [module, "0", "True"]]
    assert {index.relative_to(tmp_path).parts[0] for index in tmp_path.rglob("*.nbi")} == {
        f"rgpdkf-cache-{os.getuid()}"
    }


ELSEWHERE = """
import collections, enum, numpy
NUMBER = 1
ATTRIBUTE = 1
FOR_THE_PART = 1
FOR_LATER = 1
TABLE = numpy.array([0, 1])
PAIR = (0, 1)
class Code(enum.IntEnum):
    ON = 1
Sizes = collections.namedtuple("Sizes", "none one")
"""
PART = """
from elsewhere import FOR_THE_PART
from rgpdkf.compiling import inlined
@inlined
def part():
    return FOR_THE_PART
"""
KERNEL = """
import elsewhere
from elsewhere import FOR_LATER, NUMBER, PAIR, TABLE, Code, Sizes
from part import part
from rgpdkf.compiling import compiled
@compiled
def kernel():
    constants = NUMBER + elsewhere.ATTRIBUTE + TABLE[1] + PAIR[1] + Code.ON.value
    return constants + Sizes(0, 1).one + part() + LATER
LATER = FOR_LATER
"""


def test_a_kernel_is_compiled_anew_when_a_constant_of_another_module_changes(tmp_path, monkeypatch):
    def run(elsewhere):
        """The kernel's result and whether it came from the cache, as after a start."""
        for name, source in {"elsewhere": elsewhere, "part": PART, "kernel": KERNEL}.items():
            (tmp_path / f"{name}.py").write_text(source)
            monkeypatch.delitem(sys.modules, name, raising=False)
        kernel = importlib.import_module("kernel").kernel
        return kernel(), bool(kernel.stats.cache_hits)

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # it goes by a file's second and size
    assert [run(ELSEWHERE), run(ELSEWHERE)] == [(8, False), (8, True)]
    ones = [found.start() for found in re.finditer("1", ELSEWHERE)]
    assert [run(f"{ELSEWHERE[:at]}2{ELSEWHERE[at + 1 :]}") for at in ones] == [(9, False)] * 7
    assert run(ELSEWHERE.replace("none one", "one none")) == (7, False)


def test_no_numba_is_allowed_that_is_newer_than_the_tested_one():
    root = Path(__file__).parents[2]
    tested = re.search(r"(?m)^numba==0\.(\d+)", (root / "constraints.txt").read_text())
    assert re.search(
        rf'"numba>=[\d.]+,<0\.{int(tested[1]) + 1}"', (root / "pyproject.toml").read_text()
    )


def test_every_public_name_is_there_and_only_the_filters_load_numba():
    assert all(getattr(rgpdkf, name).__name__ == name for name in rgpdkf.__all__)
    assert set(rgpdkf.__all__) <= set(dir(rgpdkf))
    assert not hasattr(rgpdkf, "RGPdKG")
    script = "import sys, kalpha.cli.hosting, kalpha.simulator.programs; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "rgpdkf" in loaded
    assert "numba" not in loaded
