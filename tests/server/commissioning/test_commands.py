"""init, browse and check, as a newcomer would run them."""

import tomllib

import pytest

from tests.support.plc import Plc, node
from tests.support.rigs import write
from tests.support.running import Running, free_port

CHECK = ("check", "--config", "rig.toml", "--seconds", 1)
RING = """[rigs.lab.opcua.ring]
node = "nsu=urn:kalpha:simulator;s=Ring"
signals = ["compressor", "valve_mass_flow", "compressor_mass_flow", "evaporator_pressure",
  "condenser_pressure", "outlet_temperature", "liquid_temperature", "source_temperature"]
[rigs.lab.signals]"""


@pytest.fixture(scope="module")
def endpoint():
    with Running("simulate", "--port", 0) as simulator:
        yield simulator.says(r"opc\.tcp://\S+(?= )")


@pytest.fixture
def config(kalpha, endpoint, tmp_path):
    assert kalpha("init", "--endpoint", endpoint).code == 0
    return tmp_path / "rig.toml"


@pytest.mark.parametrize("mode", ["tags", "ring"])
def test_a_new_configuration_checks_out_against_the_simulator(kalpha, config, mode):
    if mode == "ring":
        write(
            config,
            config.read_text(),
            ("\ncounter =", "\n# counter ="),
            ("[rigs.lab.signals]", RING),
        )
    result = kalpha(*CHECK)
    assert (result.code, result.err) == (0, "")
    rows = {line.split()[0]: line.split()[1:] for line in result.out.splitlines() if line}
    value, unit, rate = rows["evaporator_pressure"]
    assert (2 < float(value) < 4, unit, float(rate) > 50) == (True, "bar", True)
    assert 4 < float(rows["Superheat"][0]) < 13
    assert 0.6 < float(rows["Kα"][0]) < 1.4
    assert f": {mode}," in result.out
    assert "; 0 lost" in result.out


def test_a_wrong_unit_is_found_on_the_running_rig(kalpha, config):
    write(config, config.read_text(), ('unit = "bar"', 'unit = "MPa"'))
    result = kalpha(*CHECK)
    assert result.code == 1
    assert result.err.startswith("rig.toml: rigs.lab.signals.evaporator_pressure: ")
    assert "in bar (absolute)" in result.err


def test_init_keeps_an_existing_file_and_refuses_what_would_not_load(kalpha, config):
    before = config.read_bytes()
    assert "exists already" in kalpha("init").err
    assert config.read_bytes() == before
    assert "name a rig" in kalpha("init", "--out", "new.toml", "--rig", 'a"]\n[b').err
    assert not config.with_name("new.toml").exists()


def test_browse_gives_ids_that_can_be_pasted(kalpha):
    with Plc() as plc:
        url = f"opc.tcp://127.0.0.1:{plc.port}"
        rows = {line.split()[0]: line for line in kalpha("browse", url).out.splitlines()[1:]}
        assert rows["Program/still"].split()[1:3] == ["Double", "7"]
        assert "Double[2400]" in rows["Program/Ring"]
        pasted = tomllib.loads(rows['Program/"Data"."Text"'].rpartition("  ")[2])
        assert pasted == {"node": node('"Data"."Text"')}
        assert len(rows) == 7
        assert len(kalpha("browse", url, "--search", "COUNT").out.splitlines()) == 2
        assert "Stopped at 2" in kalpha("browse", url, "--limit", 2).out
        assert "has no node" in kalpha("browse", url, "--node", "ns=1;s=nope").err


def test_a_plc_that_is_off_is_explained(kalpha):
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    kalpha("init", "--endpoint", url)
    for result in (kalpha("browse", url), kalpha(*CHECK)):
        assert result.code == 1
        assert result.err.startswith(f"{url}: nothing listens there")
