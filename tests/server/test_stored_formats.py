"""Files as a release wrote them. They never change, and each later release must open them."""

import json
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from kalpha.maps import modelfile

STORED = Path(__file__).parents[1] / "stored"


def test_a_model_file_of_version_1_gives_the_values_that_it_states():
    stated, model = (
        json.loads((STORED / "model-1.json").read_text()),
        modelfile.read(STORED / "model-1.json"),
    )
    mean, std = model.map.evaluate(model.map.gp.points)
    np.testing.assert_allclose(
        [mean, std], list(stated["grid_values"].values()), rtol=0, atol=1e-12
    )
    assert json.loads(model.model_dump_json()).items() >= stated.items()


def test_a_recording_of_version_1_replays_to_its_map(kalpha, tmp_path):
    assert kalpha("replay", STORED / "recording-1.parquet").code == 0
    replayed, stored = (
        modelfile.read(tmp_path / "model.json"),
        modelfile.read(STORED / "model-1.json"),
    )
    np.testing.assert_allclose(
        replayed.grid_values.mean, stored.grid_values.mean, rtol=0, atol=1e-6
    )
    assert replayed.data.frames == stored.data.frames


def test_a_recording_from_a_newer_release_is_refused(kalpha, tmp_path):
    table = pq.read_table(STORED / "recording-1.parquet")
    about = json.loads(table.schema.metadata[b"kalpha"]) | {"version": 99}
    pq.write_table(table.replace_schema_metadata({"kalpha": json.dumps(about)}), tmp_path / "newer")
    assert "Upgrade kalpha" in kalpha("replay", "newer").err
