"""The HTML report: quantities as they were written, whose spelling means nothing else, and dots."""

import json
import pickle
import re
from pathlib import Path

import pytest

from kalpha.config.loading import parse
from kalpha.export import html
from kalpha.maps import modelfile
from kalpha.maps.learned import Learned
from kalpha.maps.modelfile import ModelFile
from kalpha.recording import segments
from kalpha.store import packing
from tests.support.report import figures_of
from tests.support.rigs import PLAIN, edit, steady, write, write_log

STORED = Path(__file__).parents[2] / "stored"
IMPERIAL = ('"0.01 m^3"', '"0.14 ft^3"')
DERIVED = (
    edit(PLAIN, ('mass_flow = { column = "flow", unit = "kg/s" }\n', ""))
    + '[rigs.lab.evaporator.derived_flow]\nmethod = "displacement"\ndisplacement = "55 cm^3"\n'
)


def rig(text, *replacements):
    return parse(edit(text, *replacements), Path("rig.toml")).rigs["lab"]


def model_of(config):
    return ModelFile.of("lab", config, Learned.nothing(config.gp))


def facts(report):
    return dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", report.decode()))


def test_the_report_of_a_replay_and_of_its_model_file_keep_the_spelling(kalpha, tmp_path):
    write(tmp_path / "rig.toml", PLAIN, IMPERIAL)
    write_log(tmp_path / "log.csv", rig(PLAIN), [steady()] * 20)
    assert kalpha("replay", "log.csv", "--config", "rig.toml", "--report", "now.html").code == 0
    assert kalpha("export", "model.json", "--format", "html", "--out", "later.html").code == 0
    for name in ("now.html", "later.html"):
        shown = facts((tmp_path / name).read_bytes())
        assert shown["evaporator.volume"] == "0.14 ft^3"
        assert shown["evaporator.min_mass_flow"] == "1 g/s"  # a default


def test_the_spelling_survives_another_process_and_the_database():
    written = rig(DERIVED + '[rigs.lab.filter]\nprocess_std = "0 Btu/lb"\n')
    model = model_of(pickle.loads(pickle.dumps(written)))
    shown = facts(html.render(packing.unpack(packing.pack(model), "checkpoint")))
    assert shown["evaporator.derived_flow.displacement"] == "55 cm^3"
    assert shown["filter.process_std"] == "0 Btu/lb"


def test_the_spelling_enters_no_comparison():
    litres, small = (rig(PLAIN, ("0.01 m^3", text)) for text in ("4 L", "4000 cm^3"))
    assert model_of(litres).written != model_of(small).written
    assert litres == small
    assert segments.schema_of("lab", litres).metadata == segments.schema_of("lab", small).metadata


@pytest.mark.parametrize(
    ("old", "first", "same", "other"),
    [
        ("2 m^2", "2.3 m^2", "23000 cm^2", "23001 cm^2"),
        ("55 cm^3", "55 cm^3", "0.055 L", "0.0551 L"),
    ],
)
def test_a_map_goes_on_when_a_size_is_given_in_another_unit(old, first, same, other):
    model = model_of(rig(DERIVED, (old, first)))
    respelt = rig(DERIVED, (old, same))
    assert respelt.evaporator != model.evaporator  # in the last bit
    assert model.differences(respelt) == model.differences(model_of(respelt)) == ""
    assert "in the rig" in model.differences(rig(DERIVED, (old, other)))


def test_a_value_that_was_replaced_does_not_show_the_old_text():
    config = rig(PLAIN, IMPERIAL)
    replaced = model_of(config.replace(evaporator=config.evaporator.replace(volume=0.02)))
    assert "evaporator.volume" not in replaced.written
    edited = json.loads(model_of(config).model_dump_json())
    edited["evaporator"]["volume"] = "0.02 m^3"
    for model in (replaced, modelfile.parse(json.dumps(edited), "edited")):
        shown = facts(html.render(model))
        assert (shown["evaporator.volume"], shown["evaporator.area"]) == ("20 L", "2 m^2")


def test_the_spelling_stays_text():
    shown = facts(html.render(model_of(rig(PLAIN, ("0.01 m^3", "4 L #<b>bold</b>")))))
    assert shown["evaporator.volume"] == "4 L #&lt;b&gt;bold&lt;/b&gt;"


def test_version_1_shows_usual_units_and_gains_no_key():
    model = modelfile.read(STORED / "model-1.json")
    assert facts(html.render(model))["evaporator.area"] == "2.5 m²"
    assert "written" not in model.model_dump()


def test_a_steady_point_a_hair_beyond_the_grid_is_drawn_on_its_edge():
    stored = json.loads((STORED / "model-2.json").read_text(encoding="utf-8"))
    stored["steady_points"][0]["point"] = [70.01, 3.99]
    traces = figures_of(modelfile.parse(json.dumps(stored), "edited"))["map"]["data"]
    assert (traces[-1]["name"], traces[-1]["x"], traces[-1]["y"]) == ("Steady points", [70], [4])
