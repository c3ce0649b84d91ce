"""Files as a release wrote them. They never change, and each later release must open them."""

import json
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from kalpha.learning.pipeline import Pipeline
from kalpha.learning.refit import refit
from kalpha.maps import modelfile
from kalpha.recording import segments

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_model_file_gives_the_values_that_it_states(version):
    path = STORED / f"model-{version}.json"
    stated, model = json.loads(path.read_text(encoding="utf-8")), modelfile.read(path)
    mean, std = model.map.evaluate(model.map.gp.points)
    np.testing.assert_allclose(
        [mean, std], list(stated["grid_values"].values()), rtol=0, atol=1e-12
    )
    assert json.loads(model.model_dump_json()).items() >= stated.items()
    assert (model.filter.method, len(model.steady_points)) == (
        ("paper", 0) if version == 1 else ("adaptive", 1)
    )


def test_a_map_of_version_2_is_kept_when_learning_goes_on():
    model = modelfile.read(STORED / "model-2.json")
    name, rig = segments.rig_of(pq.read_schema(STORED / "recording-2.parquet"), STORED)
    start, (point,) = model.learned_for(name), model.steady_points
    renewed = refit(start.table, rig.gp, start.first_guess).map
    for gp_points in model.map.gp.points, [point.point]:
        (mean, std), (old, old_std) = renewed.evaluate(gp_points), model.map.evaluate(gp_points)
        assert (np.abs(mean - old) < old_std / 2).all()
        assert (std < 1.2 * old_std).all()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_recording_replays_to_its_map(kalpha, tmp_path, version):
    assert kalpha("replay", STORED / f"recording-{version}.parquet").code == 0
    replayed, stored = (
        modelfile.read(tmp_path / "model.json"),
        modelfile.read(STORED / f"model-{version}.json"),
    )
    apart = np.abs(np.subtract(replayed.grid_values.mean, stored.grid_values.mean))
    # The paper's method is exact for good. The default one may change within the map's own σ.
    assert (apart < (1e-6 if version == 1 else stored.grid_values.std)).all()
    assert replayed.data.frames == stored.data.frames


def test_the_filters_state_in_version_1_is_taken_up_whole():
    model = modelfile.read(STORED / "model-1.json")
    _, rig = segments.rig_of(pq.read_schema(STORED / "recording-1.parquet"), STORED)
    memory = Pipeline(rig, model.learned, learning=True).learned().memory
    assert memory["clock.running"] == 1
    assert memory["filter.state"].tolist() == model.resume.memory["state"]
    assert memory["last_taken.point"][0, :2].tolist() == model.resume.memory["previous"][14:16]


def test_a_recording_from_a_newer_release_is_refused(kalpha, tmp_path):
    table = pq.read_table(STORED / "recording-1.parquet")
    about = json.loads(table.schema.metadata[b"kalpha"]) | {"version": 99}
    pq.write_table(table.replace_schema_metadata({"kalpha": json.dumps(about)}), tmp_path / "newer")
    assert "Upgrade kalpha" in kalpha("replay", "newer").err
