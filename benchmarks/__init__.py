"""Run each from the repository's root, as in `python -m benchmarks.trust`. See docs/figures.md."""

import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "examples"))
