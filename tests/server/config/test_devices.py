"""A rig's devices, and which signal is whose."""

import pytest

from kalpha.config.loading import load, require_devices
from kalpha.errors import KalphaError
from kalpha.maps.learned import Learned
from kalpha.maps.modelfile import ModelFile
from tests.support.devices import wired
from tests.support.rigs import DEMO, PLAIN, edit, rig_of, write

HTTP = 'kind = "http"'
ALONE = wired(PLAIN, script=(HTTP,))
BESIDE = wired(
    edit(DEMO, ("[rigs.demo.signals]\n", '[rigs.demo.signals]\nfan = { unit = "Hz" }\n')),
    script=(f'{HTTP}, max_age = "2 s"', "fan"),
)
DEPLOY = "".join(
    f'{key} = "ns=2;s={key}"\n' for key in ("coefficients", "checksum", "version", "active_version")
)


def test_a_signal_without_a_device_is_the_servers_or_the_only_ones():
    alone, beside = rig_of(ALONE), rig_of(BESIDE)
    assert alone.as_seen_by("script").signals == alone.signals
    assert beside.device_names == ["opcua", "script"]
    assert beside.as_seen_by("opcua").signals == rig_of(DEMO).signals
    assert (beside.max_age_of("script"), alone.max_age_of("script")) == (2, 5)


def test_a_model_file_of_a_rig_without_devices_has_no_key_of_theirs():
    rig = rig_of(PLAIN)
    source = ModelFile.of("lab", rig, Learned.nothing(rig.gp)).source
    assert set(source["signals"]["compressor"]) == {"column", "unit", "gauge", "scale", "offset"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN, r"lab\.opcua: is missing.*`devices`"),
        (edit(ALONE, (HTTP, 'kind = "htp"')), r"devices\.script\.kind: .*Did you mean 'http'"),
        (edit(ALONE, (HTTP, "")), r"devices\.script\.kind: is missing"),
        (edit(ALONE, (HTTP, f"{HTTP}, port = 80")), r"devices\.script\.port: unknown key"),
        (edit(ALONE, (HTTP, f"{HTTP}, max_age = 2")), r"devices\.script\.max_age: "),
        (edit(ALONE, ("script =", "opcua =")), r"devices\.opcua: name a device"),
        (f"{ALONE}other = {{ {HTTP} }}", r"compressor\.device: is missing.*script, other"),
        (edit(BESIDE, ('"script",', '"scrip",')), r"fan\.device: .*Did you mean 'script'"),
        (edit(BESIDE, ('device = "script",', "")), r"fan\.node: is missing.*`device`"),
        (edit(BESIDE, ('"script",', '"script", node = "i=1",')), r"fan\.node: is for opcua"),
        (f"{ALONE}[rigs.lab.deploy]\n{DEPLOY}", r"lab\.deploy: maps are deployed over OPC UA only"),
    ],
    ids=range(11),
)
def test_a_mistake_is_named_by_its_key(tmp_path, text, message):
    path = write(tmp_path / "rig.toml", text)
    with pytest.raises(KalphaError, match=message):
        require_devices(path, *load(path).rigs.popitem())
