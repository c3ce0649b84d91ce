from contextlib import suppress

from hypothesis import example, given
from hypothesis import strategies as st
from pydantic import ValidationError

from kalpha.config.schema import Config
from kalpha.maps.modelfile import ModelFile
from tests.support.rigs import PLAIN, learned_model, rig_of


@given(st.text(st.characters(categories=["L", "N", "M", "Pc", "Pd", "So"]), min_size=1, max_size=3))
@example("CO₂")
@example("m²")
@example("Pru\N{COMBINING DIAERESIS}fstand")
def test_a_name_that_a_configuration_takes_is_one_that_a_model_file_takes(name):
    def taken(validate, data):
        with suppress(ValidationError):
            return bool(validate(data))
        return False

    rig, model = rig_of(PLAIN), learned_model(2, 10).model_dump(mode="json")
    configured = taken(Config.model_validate, {"rigs": {name: rig}})
    assert configured == taken(ModelFile.model_validate, model | {"rig": name})
    assert configured or not name.isalnum()
