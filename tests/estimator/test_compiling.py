import os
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
    (package / "__pycache__").touch()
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


def test_every_public_name_is_there_and_only_the_filters_load_numba():
    assert all(getattr(rgpdkf, name).__name__ == name for name in rgpdkf.__all__)
    assert set(rgpdkf.__all__) <= set(dir(rgpdkf))
    assert not hasattr(rgpdkf, "RGPdKG")
    script = "import sys, kalpha.cli.hosting, kalpha.simulator.programs; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "rgpdkf" in loaded
    assert "numba" not in loaded
