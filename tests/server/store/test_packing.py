import zlib

import pytest

from kalpha.errors import KalphaError
from kalpha.store import packing
from tests.support.rigs import learned_model


@pytest.mark.parametrize("inputs", [1, 2, 4])
def test_a_packed_model_is_the_same_to_the_last_bit(inputs):
    model = learned_model(inputs, 3000)
    packed, text = packing.pack(model), model.model_dump_json()
    assert packing.unpack(packed, "it").model_dump_json() == text
    assert inputs < 4 or len(packed) < len(text) / 3


def test_a_long_flat_list_is_the_same_too(monkeypatch):
    monkeypatch.setattr(packing, "_LONG_LIST", 4)
    model = learned_model(2, 3000)
    assert packing.unpack(packing.pack(model), "it").model_dump_json() == model.model_dump_json()


def test_a_damaged_or_newer_one_is_refused():
    packed = packing.pack(learned_model(2, 3000))
    with pytest.raises(KalphaError, match="it: is damaged"):
        packing.unpack(packed[:-80], "it")
    with pytest.raises(KalphaError, match="Upgrade kalpha"):
        packing.unpack(zlib.compress(b'{"version": 2}'), "it")
