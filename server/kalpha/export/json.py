"""The model file itself: complete, and exact to the last bit."""

from kalpha.maps.modelfile import ModelFile


def render(model: ModelFile) -> bytes:
    return model.model_dump_json(indent=1).encode() + b"\n"
