import csv
import json

import numpy as np
import pytest

from kalpha.maps import modelfile
from tests.support.rigs import PLAIN, rig_of, steady, write, write_log

ROWS = [steady(0.9, 40.0)] * 60 + [steady() | {"mass_flow": 0.0}] * 3 + [steady(1.2, 60.0)] * 60
REPLAY = ("replay", "log.csv", "--config", "rig.toml", "--out", "model.json")
TIME = ("[rigs.lab.signals]\n", '[rigs.lab.signals]\ntime = { column = "t", unit = "ms" }\n')


@pytest.fixture
def log(tmp_path):
    write(tmp_path / "rig.toml", PLAIN)
    return write_log(tmp_path / "log.csv", rig_of(PLAIN), ROWS)


@pytest.fixture
def model(kalpha, log):
    assert kalpha(*REPLAY).code == 0
    return log.with_name("model.json")


def test_replay_says_what_it_used_and_predict_reads_the_map(kalpha, log):
    said = kalpha(*REPLAY).out
    assert "Learned from 118 of 123 frames" in said
    assert "3 skipped, low_mass_flow" in said
    points = "label,Superheat Enthalpy,compressor\na,5.4,40\nb,5.4,60\nc,5.4,70\nd,5.4,500\n"
    write(log.with_name("points.csv"), points)
    result = kalpha("predict", "model.json", "points.csv")
    a, b, c, d = csv.DictReader(result.out.splitlines())
    assert list(a) == ["label", "Superheat Enthalpy", "compressor", "mean", "std", "verified"]
    assert [float(a["mean"]), float(b["mean"])] == pytest.approx([0.9, 1.2], abs=0.005)
    assert float(c["std"]) > 3 * float(b["std"])
    assert float(d["mean"]) == pytest.approx(float(c["mean"]), abs=1e-12)
    assert "clamped to it: line 5." in result.err


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace(",", "\t"), "utf-16"),
        (lambda text: text.replace(",", ";").replace(".", ","), "cp1252"),
        (lambda text: f"Rig 2, °C\n\n{text}\n,,,,,,\n", "cp1252"),
        (lambda text: text.upper().replace(",", " , "), "utf-8"),
        (lambda text: text.replace("\n", ",\n"), "utf-8"),
    ],
    ids=["windows", "unicode text", "german", "title", "spaced", "trailing"],
)
def test_a_log_as_people_save_it_gives_the_same_map(kalpha, log, model, change, encoding):
    clean = model.read_bytes()
    model.unlink()
    log.write_bytes(change(log.read_text()).encode(encoding))
    assert kalpha(*REPLAY).code == 0
    assert model.read_bytes() == clean


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: "", "is empty"),
        (lambda text: text.splitlines()[0], "no rows"),
        (lambda text: "PK\3\4\0\0" + text, "not a workbook"),
        (lambda text: "\1\2\3\0" + text, "not a text file"),
        (lambda text: text.partition("\n")[2], "no line of headings"),
        (lambda text: text.replace("T_source", "T_sourc"), "Did you mean 'T_sourc'?"),
        (lambda text: text.replace("pc", "p0"), "2 columns called 'p0'"),
        (lambda text: text.replace("40.0", "fast", 1), "line 2, column 'speed': 'fast'"),
        (lambda text: text.replace("40.0", "40,0", 1), "line 2 has 8 cells"),
        (lambda text: text.replace("40.0", '"1,040"', 1), "thousands separator"),
        (lambda text: text.replace(",3.0,", ",0.3,"), "superheat_enthalpy 42.89 kJ/kg is outside"),
    ],
)
def test_a_bad_log_is_explained_and_the_old_model_stays(kalpha, log, model, change, message):
    before = model.read_bytes()
    log.write_text(change(log.read_text()))
    result = kalpha(*REPLAY)
    assert result.code == 1
    assert message in result.err
    assert model.read_bytes() == before


def test_the_time_column_sets_the_step(kalpha, log):
    write(log.with_name("rig.toml"), PLAIN, TIME)
    rows = [steady() | {"time": 1.7e12 + 250 * k} for k in range(41)]
    write_log(log, rig_of(PLAIN, TIME), rows)
    assert kalpha(*REPLAY).code == 0
    assert sum(modelfile.read(log.with_name("model.json")).data.seconds) == pytest.approx(10)
    write_log(log, rig_of(PLAIN, TIME), rows[::-1])
    assert "newest row is first" in kalpha(*REPLAY).out
    write_log(log, rig_of(PLAIN, TIME), rows[::2] + rows[:20:-1])
    assert "runs backwards in 20 of 41 rows" in kalpha(*REPLAY).err


def test_replay_does_not_write_over_its_log(kalpha, log):
    before = log.read_bytes()
    assert "would be lost" in kalpha(*REPLAY[:-1], log).err
    assert log.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.update(version=99), "Upgrade kalpha"),
        (lambda data: data.pop("format"), "not a kalpha model"),
        (lambda data: data.pop("weights"), "weights: is missing"),
        (lambda data: data["weights"]["mean"].pop(), "damaged"),
        (lambda data: data["weights"].update(covariance=(-np.eye(25)).tolist()), "semidefinite"),
        (lambda data: data["weights"].update(mean=[np.nan] * 25), "finite"),
    ],
)
def test_a_damaged_model_is_refused(kalpha, model, change, message):
    data = json.loads(model.read_text())
    change(data)
    model.write_text(json.dumps(data))
    result = kalpha("predict", model, "points.csv")
    assert result.code == 1
    assert message in result.err


def test_a_point_without_a_value_is_refused(kalpha, model):
    write(model.with_name("points.csv"), "compressor,superheat_enthalpy\n40,5\n50,\n")
    result = kalpha("predict", model, "points.csv")
    assert (result.code, result.out) == (1, "")
    assert "line 3 has no number for 'superheat_enthalpy'" in result.err
