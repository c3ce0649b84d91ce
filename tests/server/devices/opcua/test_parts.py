"""`index` and `field`: in the configuration, in what is stored, and in values of any shape."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from kalpha.config.opcua import OpcUaConfig
from kalpha.config.signals import SignalConfig
from kalpha.devices.opcua import structures
from kalpha.recording import segments
from tests.support.rigs import DEMO, learned_model, rig_of

RING = {"node": "i=1", "signals": ["a"]}
shapes = st.recursive(
    st.floats(allow_nan=False),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["a", "ab", "Ä b", '"x.y"']), inner, max_size=3)
    ),
    max_leaves=12,
)


@given(shapes)
def test_each_part_is_found_by_the_keys_that_browse_shows(value):
    for path, number in structures.parts(value, math.inf):
        assert structures.pick(value, *structures.keys_for(path)) == number


def test_an_array_of_several_dimensions_counts_row_after_row():
    value = structures.unpack([[[0, 1], [2, 3]], [[4, 5], [6, 7]]], None)
    assert [structures.pick(value, index, None) for index in range(8)] == list(range(8))


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (SignalConfig, {"index": 1}, "name a part of it"),
        (SignalConfig, {"node": "i=1", "index": -1}, "greater than or equal to 0"),
        (SignalConfig, {"node": "i=1", "field": "a..b"}, "is not a field"),
        (OpcUaConfig, {"counter": 5}, "must be a node id in quotes, or a table"),
        (OpcUaConfig, {"counter": {"index": 0}}, "counter.node"),
        (OpcUaConfig, {"mode": "poll", "ring": RING}, "not used with a ring"),
        (OpcUaConfig, {"security_mode": "Sign"}, "has no effect alone"),
    ],
)
def test_a_mistake_in_the_keys_is_named(table, keys, words):
    endpoint = {"endpoint": "opc.tcp://127.0.0.1"} if table is OpcUaConfig else {}
    with pytest.raises(ValidationError, match=words):
        table.model_validate(endpoint | keys)


def test_unset_keys_are_not_stored():
    model = json.loads(learned_model(1, 10).model_dump_json())["source"]
    (about,) = segments.schema_of("demo", rig_of(DEMO)).metadata.values()
    assert list(model["opcua"]) == ["endpoint"]
    for stored in (model, json.loads(about)["config"]):
        assert {"index", "field"}.isdisjoint(stored["signals"]["compressor"])
