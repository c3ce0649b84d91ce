import re

import numpy as np
import pandas as pd
import pytest
import tomlkit

from benchmarks.coil_cases import Case, steps
from kalpha.config.loading import load
from kalpha.maps import modelfile
from kalpha.maps.learned import predict
from kalpha.store import snapshots
from kalpha.store.database import Database, default_url
from tests.support.rigs import DEMO, PAPER, PLAIN, profile, rig_of, steady, write, write_log


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_tuning_finds_the_lag_and_the_noise_from_far_off(kalpha, tmp_path, method):
    text = PAPER.replace('"paper"', f'"{method}"')
    frames, truths = profile()
    write_log(tmp_path / "log.csv", rig_of(DEMO), [frame.values for frame in frames])
    write(tmp_path / "true.toml", text)
    write(
        tmp_path / "off.toml",
        text,
        ('"45 J/kg"', '"4500 J/kg"'),
        ('"100 J/kg"', '"1 J/kg"'),
        ('"2 s"', '"0 s"'),
    )
    said = kalpha(
        "tune", "log.csv", "--config", "off.toml", "--out", "tuned.toml", "--report", "tuning.html"
    ).out
    assert "Used 27,000 of 27,000 frames" in said
    assert "held out: negative log-likelihood" in (tmp_path / "tuning.html").read_text()
    assert "# Kα multiplies area × alpha" in (tmp_path / "tuned.toml").read_text()
    tuned = load(tmp_path / "tuned.toml").rigs["demo"]
    assert tuned.evaporator.sensor_lag == pytest.approx(2, rel=0.3)
    assert tuned.filter.measurement_std == pytest.approx(45, rel=0.2)

    def error(config):
        kalpha("replay", "log.csv", "--config", config)
        points = [(truth.speed, truth.superheat_enthalpy / 1000) for truth in truths]
        mean = predict(modelfile.read(tmp_path / "model.json").map, points).mean
        return np.sqrt(np.mean((mean - [truth.kalpha for truth in truths]) ** 2))

    assert "DO NOT RELY" not in said
    assert error("tuned.toml") < 1.5 * error("true.toml")
    assert (error("off.toml") > 1.5 * error("true.toml")) == (method == "paper")


def test_tuning_does_not_pass_a_bad_map(kalpha, tmp_path):
    """The paper's method on a coil that stores heat, and a Kα that no input explains."""
    case = Case(steps(np.random.default_rng(5), count=20))
    pd.DataFrame(case.columns()).to_csv(tmp_path / "coil.csv", index=False)
    for method in ("paper", "adaptive"):
        table = case.rig(method).model_dump(mode="json", exclude_none=True, exclude={"recording"})
        (tmp_path / "rig.toml").write_text(tomlkit.dumps({"rigs": {"coil": table}}))
        said = kalpha("tune", "coil.csv", "--config", "rig.toml").out
        assert ("DO NOT RELY" in said) == ("This evaporator stores heat" in said)
        assert ("DO NOT RELY" in said) == (method == "paper")
    write(tmp_path / "rig.toml", PLAIN)
    rows = [steady(value) for value in (0.9, 1.3, 0.8, 1.2, 1.0) for _ in range(200)]
    write_log(tmp_path / "log.csv", rig_of(PLAIN), rows)
    said = kalpha("tune", "log.csv", "--config", "rig.toml").out
    assert "may depend on a signal that is no input" in said
    assert "nothing better" not in said.lower()


def test_tuning_adds_the_keys_that_a_file_lacks_and_refuses_too_little_data(kalpha, tmp_path):
    write(tmp_path / "rig.toml", f'[server]\ndata_dir = "data"\n{PLAIN}')
    rng = np.random.default_rng(0)
    rows = [
        steady(0.5 + speed / 100, speed) for speed in (35.0, 45.0, 55.0, 65.0) for _ in range(100)
    ]
    noisy = [
        row | {"outlet_temperature": row["outlet_temperature"] + rng.normal(0, 0.5)} for row in rows
    ]
    write_log(tmp_path / "log.csv", rig_of(PLAIN), noisy)
    (tmp_path / "other").mkdir()
    (tmp_path / "rig.toml").chmod(0o600)
    assert kalpha("tune", "log.csv", "--config", "rig.toml", "--out", "other/tuned.toml").code == 0
    assert (tmp_path / "other" / "tuned.toml").stat().st_mode & 0o777 == 0o600
    tuned = load(tmp_path / "other" / "tuned.toml")
    assert tuned.rigs["lab"].filter.measurement_std == pytest.approx(0.5 * 900, rel=0.15)
    write(tmp_path / "paper.toml", PLAIN + '[rigs.lab.filter]\nmethod = "paper"')
    kalpha("tune", "log.csv", "--config", "paper.toml")
    said = kalpha("replay", "log.csv", "--config", "tuned.toml").out
    assert float(re.search(r"were ([\d.]+) times", said)[1]) == pytest.approx(1, abs=0.2)
    assert tuned.rigs["lab"].filter != rig_of(PLAIN).filter
    assert (tuned.rigs["lab"].gp.inputs[0].range, tuned.server.data_dir) == (
        (35, 65),
        tmp_path / "data",
    )
    write_log(tmp_path / "log.csv", rig_of(PLAIN), rows[:50])
    assert "needs 200 usable frames" in kalpha("tune", "log.csv", "--config", "rig.toml").err


def test_replay_judges_a_log_against_a_model_reports_and_stores(kalpha, tmp_path):
    write(tmp_path / "rig.toml", PLAIN + "residual_std = 0.02")
    for name, kalpha_value in (("healthy", 1.2), ("frosted", 1.08)):
        write_log(tmp_path / name, rig_of(PLAIN), [steady(kalpha_value)] * 200)
    options = ("--config", "rig.toml", "--snapshot", "Yesterday", "--report", "report.html")
    assert "It is snapshot 1" in kalpha("replay", "healthy", *options).out
    stored, model = snapshots.get(Database(default_url(tmp_path / "kalpha-data")), 1)
    assert (stored.name, model.weights) == (
        "Yesterday",
        modelfile.read(tmp_path / "model.json").weights,
    )
    assert "Learned from 199 of 200 frames" in (tmp_path / "report.html").read_text()
    healthy, frosted = (
        kalpha("replay", log, *options[:2], "--against", "model.json")
        for log in ("healthy", "frosted")
    )
    assert (healthy.code, "No drift" in healthy.out) == (0, True)
    assert (frosted.code, "Kα is 10 % below it" in frosted.out) == (3, True)
