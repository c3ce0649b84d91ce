"""`kalpha.learn` and `kalpha.load` give what the commands give, from any kind of table."""

import csv
import json
import tomllib
import warnings
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from kalpha import KalphaError, learn, load
from kalpha.export import FORMATS
from tests.support.rigs import PLAIN, at, edit, rig_of, sloping, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CONFIG = tomllib.loads(PLAIN)
COLUMNS = {name: signal.column for name, signal in rig_of(PLAIN).signals.items()}
POINTS = {"compressor": [40.0, 60.0], "superheat_enthalpy": [7.0, 7.5]}
TIMED = "[rigs.lab.signals]\n", '[rigs.lab.signals]\ntime = { column = "Zeit", unit = "s" }\n'


def table_of(rows):
    return pd.DataFrame(rows).rename(columns=COLUMNS)


def log():
    """Two operating points, with a sensor's dropout in the first."""
    table = table_of([at(40)] * 90 + [at(60)] * 90)
    table.loc[20, "T_out"] = np.nan
    return table


def dates(step="2s", zone=None):
    return pd.date_range("2026-01-31 14:00", periods=180, freq=step, tz=zone)


def stored(model, folder):
    model.save(folder / "saved.json")
    return json.loads((folder / "saved.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def model():
    return learn(log(), CONFIG)


@pytest.fixture(scope="module")
def matrix():
    """A table of test points, which has no times."""
    rows = [at(speed, superheat) for speed in range(35, 70, 5) for superheat in (5, 7, 9)]
    config = tomllib.loads(edit(PLAIN, ('cycle = "1 s"', 'cycle = "1 s"\nsteady_rows = true')))
    return learn(table_of(rows).assign(time="Monday"), config)


def test_files_predictions_and_exports_are_those_of_the_commands(kalpha, tmp_path, model):
    log().to_csv("log.csv", index=False, sep=";", decimal=",")
    write(tmp_path / "rig.toml", PLAIN)
    said = kalpha("replay", "log.csv", "--config", "rig.toml").out
    of_file = learn("log.csv", tmp_path / "rig.toml", separator=";", decimal=",")
    of_file.save("ours.json")
    assert (tmp_path / "ours.json").read_bytes() == (tmp_path / "model.json").read_bytes()
    assert said.startswith(of_file.summary)
    theirs = stored(of_file, tmp_path)
    assert theirs["source"].pop("files") == ["log.csv"]
    assert stored(model, tmp_path) == theirs

    pd.DataFrame(POINTS).to_csv("points.csv", index=False)
    rows = list(csv.DictReader(kalpha("predict", "model.json", "points.csv").out.splitlines()))
    expected = [[float(row[key]) for row in rows] for key in ("mean", "std")]
    for points in POINTS, "points.csv":
        np.testing.assert_array_equal(load("model.json").predict(points), expected)
    assert expected[0] == pytest.approx([sloping(40, 8), sloping(60, 8)], abs=0.02)
    of_file.export("ours.st", "st")
    assert kalpha("export", "model.json", "--format", "st", "--out", "theirs.st").code == 0
    assert (tmp_path / "ours.st").read_bytes() == (tmp_path / "theirs.st").read_bytes()
    assert all(f'"{name}"' in type(model).export.__doc__ for name in FORMATS)


@pytest.mark.parametrize(
    "recast",
    [
        lambda table: pa.Table.from_pandas(table),
        lambda table: pa.Table.from_pandas(table).to_reader(max_chunksize=50),
        lambda table: table.to_dict("list"),
        lambda table: table.to_dict("records"),
        lambda table: {name: table[name].to_numpy() for name in table} | {"p0": 3.0},
        lambda table: table.convert_dtypes(),
        lambda table: table.astype("category"),
        lambda table: table.astype(object).fillna("#N/A"),
        lambda table: table.convert_dtypes().astype(object).replace({60: "60"}),
        lambda table: table.map(lambda value: repr(value).replace(".", ",")),
        lambda table: table.set_index(["speed", "p0"]).assign(note=[[1], "a", None] * 60),
        lambda table: table.rename(columns={"p0": "p0 [bar]"}).set_axis(range(900, 0, -5)),
        lambda table: pd.concat([table, table["p0"].rename("x"), table["pc"].rename("x")], axis=1),
    ],
)
def test_every_kind_of_table_gives_the_same_map(model, recast):
    np.testing.assert_array_equal(
        learn(recast(log()), CONFIG).predict(POINTS), model.predict(POINTS)
    )


@pytest.mark.parametrize("config", [CONFIG, tomllib.loads(edit(PLAIN, TIMED))])
@pytest.mark.parametrize(
    ("index", "start"),
    [
        (dates(), "2026-01-31 14:00Z"),
        (dates(zone="Europe/Berlin").as_unit("ms"), "2026-01-31 13:00Z"),
        (dates() - dates()[0], "1970-01-01 00:00Z"),
    ],
)
def test_an_index_of_times_is_the_clock(config, index, start):
    first, _ = learn(log().set_axis(index), config).steady_points
    assert 0 <= first["start"] - pd.Timestamp(start).timestamp() < 60
    assert 120 < first["seconds"] <= 180  # with rows one `cycle` apart, it would be under 90


def test_runs_a_part_and_a_start_are_taken_as_the_command_takes_them(tmp_path):
    table = log().set_axis(dates())
    first, second = table[:90], table[90:]
    second.rename_axis("time").to_parquet(tmp_path / "b.parquet")
    both = learn([tmp_path / "b.parquet", first], CONFIG)
    assert [point["compressor"] for point in both.steady_points] == [40, 60]
    assert stored(both, tmp_path)["source"]["files"] == ["b.parquet"]
    early = learn(table, CONFIG, until=table.index[89])
    late = learn(table, CONFIG, leave_out=[(table.index[0], table.index[89])])
    assert [[p["compressor"] for p in m.steady_points] for m in (early, late)] == [[40], [60]]
    assert "kalpha-tables" not in late.summary + json.dumps(stored(late, tmp_path))
    assert len(learn(second, CONFIG, start=early).steady_points) == 2


def test_test_points_need_no_time_and_say_where_the_map_is_verified(matrix):
    assert matrix.verdict.status == "verified"
    points = pd.DataFrame(matrix.steady_points)
    assert len(points) == 21
    assert points["kalpha"].to_numpy() == pytest.approx(
        sloping(points["mean compressor"], points["superheat"]), abs=1e-3
    )
    assert matrix.predict(points)[0] == pytest.approx(points["map"].to_numpy())
    beside = {"compressor": 50, "superheat_enthalpy": [6, 2]}
    assert matrix.verified_at(beside).tolist() == [True, False]


def test_a_point_outside_gets_the_edges_value_and_a_warning_with_the_unit(matrix):
    points = {"compressor": [50, 70, 3000], "superheat_enthalpy": 6}
    with pytest.warns(UserWarning, match="line 3. The map takes compressor from 30 to 70 Hz.$"):
        (mean, _), verified = matrix.predict(points), matrix.verified_at(points)
    assert mean[2] == pytest.approx(mean[1])
    assert (verified[0], verified[2]) == (True, False)


def test_one_row_and_no_rows_can_be_predicted(model):
    table = pd.DataFrame(POINTS)
    assert model.predict(table.iloc[1])[0] == pytest.approx(model.predict(table)[0][1:])
    assert [values.shape for values in model.predict(table[:0])] == [(0,), (0,)]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (POINTS | {"compressor": [40, np.nan]}, "line 2 has no number for 'compressor'"),
        (POINTS | {"compressor": pd.array([None, 4], "Int64")}, "line 1 has no number"),
        (POINTS | {"compressor": dates()[:2]}, "line 1 has no number"),
        (POINTS | {"compressor": [40, "fast"]}, "line 2, column 'compressor': 'fast' is not"),
        (POINTS | {"compressor": [40]}, "'compressor' has 1 rows, and another has 2"),
        (POINTS | {"compressor": np.ones((2, 2))}, "'compressor' is no flat list"),
        ({"compressor [rpm]": 50, "superheat_enthalpy": 6}, "in rpm, and the map takes Hz"),
        ({"compresor": 50, "superheat_enthalpy": 6}, "Did you mean 'compresor'"),
        ([[40, 6]], "has no named columns"),
        (np.ones((2, 2)), "has no named columns"),
    ],
)
def test_bad_points_are_explained(model, points, message):
    with pytest.raises(KalphaError, match=f"^the table: .*{message}"):
        model.predict(points)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: learn(log().drop(columns="p0"), CONFIG), "^the table: has no column 'p0'"),
        (lambda: learn(log().rename(columns={"pc": "p0"}), CONFIG), "2 columns called 'p0'"),
        (lambda: learn(log().assign(p0=None), CONFIG), "'p0' has no numbers"),
        (lambda: learn(log().assign(p0=0.3), CONFIG), "(?s)^the table:.*No model was written"),
        (lambda: learn([log(), log()[:0]], CONFIG), "^table 2: has no rows"),
        (lambda: learn(log()), "^the table: is no recording"),
        (lambda: learn([], CONFIG), "empty list"),
        (lambda: learn(None, CONFIG), "type NoneType"),
        (lambda: learn("nowhere.csv", CONFIG), "nowhere.csv: cannot be read"),
        (lambda: learn(log(), CONFIG, rig="lob"), "has no rig 'lob'"),
        (lambda: learn(log(), {"rigs": {"lab": {}}}), "^config: rigs.lab"),
        (lambda: learn(log(), log()), "^config: is neither"),
        (lambda: learn(log(), CONFIG, date_order="ydm"), "^date_order: .*'dmy'"),
        (lambda: learn(log(), CONFIG, leave_out=(1, 2)), "list of pairs"),
        (lambda: load(__file__), "is not JSON"),
    ],
)
def test_bad_data_are_explained(call, message):
    with pytest.raises(KalphaError, match=message):
        call()


def test_what_the_command_warns_of_is_a_warning():
    table = log().rename(columns={"p0": "p0 [MPa]"})
    table.loc[60:, "flow"] = 0.0
    with warnings.catch_warnings(record=True, action="always") as caught:
        learn(table, CONFIG)
    said = "\n".join(str(warning.message) for warning in caught)
    assert "the table: the log has 'p0' in MPa, but it was read in bar" in said
    assert "OF 180 FRAMES WERE USED" in said
    assert {warning.filename for warning in caught} == {__file__}


def test_a_loaded_verdict_is_not_taken_on_trust(model, tmp_path):
    data = stored(model, tmp_path)
    data["verdict"]["status"] = "verified"
    write(tmp_path / "forged.json", json.dumps(data))
    assert load(tmp_path / "forged.json").verdict.status == "unverified"


def test_a_notebook_shows_the_report(model, tmp_path):
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(model._repr_html_())
    ((tag, attributes),) = tags
    model.export(tmp_path / "report.html", "html")
    assert (tag, attributes["srcdoc"].encode()) == (
        "iframe",
        (tmp_path / "report.html").read_bytes(),
    )
    assert repr(model).endswith("compressor [Hz], superheat_enthalpy [kJ/kg]: unverified>")
