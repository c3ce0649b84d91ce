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


def test_a_damaged_or_newer_one_is_refused():
    packed = packing.pack(learned_model(2, 3000))
    with pytest.raises(KalphaError, match="it: is damaged"):
        packing.unpack(packed[:-80], "it")
    with pytest.raises(KalphaError, match="Upgrade kalpha"):
        packing.unpack(packed.replace(b'{"version":1', b'{"version":2', 1), "it")
