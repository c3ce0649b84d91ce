"""Redraw the frost tutorial's pictures, by running its commands and its code."""

import re
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).parents[1] / "docs"
page = (DOCS / "tutorial-frost.md").read_text(encoding="utf-8")
names = iter(re.findall(r"\]\((\S+\.png)\)", page))


def save() -> None:
    path = DOCS / next(names)
    plt.savefig(path, dpi=100, bbox_inches="tight")
    plt.close()
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


with TemporaryDirectory() as folder, chdir(folder), patch.object(plt, "show", save):
    for command in re.findall(r"(?m)^kalpha (?:simulate|init) .*", page):
        subprocess.run([sys.executable, "-m", *shlex.split(command)], check=True)
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", page)), {})
