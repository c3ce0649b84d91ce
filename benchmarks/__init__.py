"""Run each from the repository's root, as in `python -m benchmarks.trust`. See docs/figures.md."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
