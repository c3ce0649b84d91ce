"""The paper's simulation study, and the examples."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import paper_table
from paper_scenario import CASES, GP, hidden, simulate
from rgpdkf import rgp_b

EXAMPLES = Path(paper_table.__file__).parent


def run_example(monkeypatch, name, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


@pytest.mark.parametrize(("case", "published"), [("S2", 0.10), ("S3", 0.46)])
def test_rgp_dkf_is_under_the_papers_error(case, published):
    assert np.median(paper_table.scores("RGP-dKF", CASES[case], seeds=20)[:, 0]) < published


def test_the_table_has_rgp_dkf_ahead_of_both_baselines(monkeypatch, capsys):
    run_example(monkeypatch, "paper_table.py", 3)
    rows = re.findall(r"(\S+), here(.*)", capsys.readouterr().out)
    rmse = {name: [float(x) for x in re.findall(r"([\d.]+) /", cells)] for name, cells in rows}
    assert [len(row) for row in rmse.values()] == [2, 3, 3]
    for baseline in ("RGP-B", "RGP-KF"):
        for ours, theirs in zip(rmse["RGP-dKF"], rmse[baseline], strict=False):
            assert ours < theirs < 3


def test_rgp_b_inverts_noiseless_data_and_needs_every_state():
    case = CASES["S2"]._replace(noise=0.0)
    _, gp_map = rgp_b(case.model, GP, *simulate(case, 0), hidden_noise_std=0.01)
    along = np.linspace(-0.6, 0.6, 20)
    np.testing.assert_allclose(gp_map.evaluate(along)[0], hidden(along), atol=0.03)
    with pytest.raises(ValueError, match="every state measured"):
        rgp_b(CASES["S3"].model, GP, *simulate(CASES["S3"], 0), hidden_noise_std=1)


def test_the_figures_are_drawn(monkeypatch, tmp_path):
    names = run_example(monkeypatch, "paper_figures.py", tmp_path / "figure.png")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert [axes.get_title() for axes in names["figure"].axes] == ["After 0.5 s", "After 100 s"]


def test_the_pendulum_example_finds_its_friction(monkeypatch, capsys):
    run_example(monkeypatch, "own_model.py")
    _, true, learned, band = np.loadtxt(capsys.readouterr().out.splitlines()[1:]).T
    assert (np.abs(learned - true) < band).all()
    assert band.max() < 0.1
